//! The man page and the completions, made from the clap definitions.

use std::io::{self, Write};

use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use super::{Cli, EXAMPLES};

pub fn completions(shell: Shell, output: &mut impl Write) -> io::Result<()> {
    // clap panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "vconfs", &mut script);
    output.write_all(&script)
}

/// One page, with a section for each command.
pub fn man_page(output: &mut impl Write) -> io::Result<()> {
    let mut definitions = Cli::command().disable_help_subcommand(true);
    definitions.build();
    let page = Man::new(definitions.clone());
    page.render_title(output)?;
    page.render_name_section(output)?;
    page.render_synopsis_section(output)?;
    for command in definitions.get_subcommands() {
        let (page, mut options) = (Man::new(command.clone()), Vec::new());
        page.render_options_section(&mut options)?;
        let usage = command.clone().render_usage().to_string().replace("Usage: ", "");
        let about = command.get_about().map(ToString::to_string).unwrap_or_default();
        writeln!(
            output,
            ".SH \"VCONFS {}\"\n.B {usage}\n.PP\n{about}.",
            command.get_name().to_uppercase()
        )?;
        output
            .write_all(String::from_utf8_lossy(&options).replace(".SH OPTIONS\n", "").as_bytes())?;
    }
    let examples = EXAMPLES.trim_start_matches("Examples:\n").replace('-', "\\-");
    writeln!(output, ".SH EXAMPLES\n.nf\n{examples}\n.fi")?;
    writeln!(output, ".SH \"SEE ALSO\"\nmount(8), fstab(5), fusermount3(1), /usr/share/doc/vconfs")
}
