//! An RSA key from a JWK that has only `n`, `e` and `d`, as RFC 7518 allows. Every other form of
//! the key needs its primes, which follow from those three (NIST SP 800-56B, appendix C).

use openssl::bn::{BigNum, BigNumContext, BigNumRef};
use openssl::error::ErrorStack;
use openssl::pkey::Private;
use openssl::rsa::Rsa;

/// Each finds a prime with a chance of one half or more.
const TRIES: u32 = 100;

/// A number that is wiped when it is freed.
fn secret(set: impl FnOnce(&mut BigNum) -> Result<(), ErrorStack>) -> Result<BigNum, ErrorStack> {
    let mut number = BigNum::new_secure()?;
    set(&mut number).map(|()| number)
}

/// `None` if the three do not belong together.
pub fn completed(n: BigNum, e: BigNum, d: BigNum) -> Result<Option<Rsa<Private>>, ErrorStack> {
    let (context, one) = (&mut BigNumContext::new_secure()?, &BigNum::from_u32(1)?);
    let Some(p) = factor(&n, &e, &d, context)? else { return Ok(None) };
    let q = secret(|q| q.checked_div(&n, &p, context))?;
    let mut exponent = |prime: &BigNumRef| {
        let below = secret(|below| below.checked_sub(prime, one))?;
        secret(|rest| rest.nnmod(&d, &below, context))
    };
    let (dp, dq) = (exponent(&p)?, exponent(&q)?);
    let qi = secret(|qi| qi.mod_inverse(&q, &p, context))?;
    let key = Rsa::from_private_components(n, e, d, p, q, dp, dq, qi)?;
    Ok(key.check_key()?.then_some(key))
}

/// Any base to the power `de - 1` is 1. On the way there by squaring lies, as a rule, a root of 1
/// other than ±1, and one less than that shares a prime with `n`.
fn factor(
    n: &BigNum,
    e: &BigNum,
    d: &BigNum,
    context: &mut BigNumContext,
) -> Result<Option<BigNum>, ErrorStack> {
    let mut order = secret(|order| order.checked_mul(d, e, context))?;
    order.sub_word(1)?;
    let twos = (0..order.num_bits()).take_while(|&bit| !order.is_bit_set(bit)).count() as i32;
    let (odd, one) = (secret(|odd| odd.rshift(&order, twos))?, BigNum::from_u32(1)?);
    for base in (2..).take(TRIES as usize).map(BigNum::from_u32) {
        let base = base?;
        let mut power = secret(|power| power.mod_exp(&base, &odd, n, context))?;
        for _ in 0..twos {
            let below = secret(|below| below.checked_sub(&power, &one))?;
            let shared = secret(|shared| shared.gcd(&below, n, context))?;
            if shared != one && shared != *n {
                return Ok(Some(shared));
            }
            power = secret(|square| square.mod_sqr(&power, n, context))?;
        }
    }
    Ok(None)
}
