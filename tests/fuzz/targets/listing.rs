#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| vconfs_fuzz::check_listing(data));
