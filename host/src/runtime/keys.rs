//! The `key-derivation` interface: PBKDF2 and scrypt, run natively on blocking threads.

use std::num::NonZero;
use std::sync::LazyLock;

use ring::pbkdf2;
use tokio::sync::Semaphore;
use wasmtime::Result;

use super::bindings::key_derivation::{Digest, Host};
use super::state::GuestState;

const MAX_KEY_BYTES: u32 = 4096;
const MAX_INPUT_BYTES: usize = 1 << 20;
const MAX_ROUNDS: u64 = 10_000_000;
const MAX_MEMORY: u128 = 256 << 20;
const MAX_TRAFFIC: u128 = 1 << 30;

type Key = Result<Vec<u8>, String>;

/// One permit for each core. A derivation cannot be stopped, so it keeps its permit even past the
/// invocation's deadline.
static PERMITS: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(std::thread::available_parallelism().map_or(1, NonZero::get)));

impl Host for GuestState {
    async fn pbkdf2(
        &mut self,
        digest: Digest,
        password: Vec<u8>,
        salt: Vec<u8>,
        iterations: u32,
        length: u32,
    ) -> Result<Key> {
        let (algorithm, block) = match digest {
            Digest::Sha1 => (pbkdf2::PBKDF2_HMAC_SHA1, 20),
            Digest::Sha256 => (pbkdf2::PBKDF2_HMAC_SHA256, 32),
            Digest::Sha384 => (pbkdf2::PBKDF2_HMAC_SHA384, 48),
            Digest::Sha512 => (pbkdf2::PBKDF2_HMAC_SHA512, 64),
        };
        let rounds = u64::from(iterations) * u64::from(length.div_ceil(block));
        let Some(iterations) = NonZero::new(iterations).filter(|_| rounds <= MAX_ROUNDS) else {
            return Ok(Err(format!(
                "the iterations, for all blocks of the key, must be 1 to {MAX_ROUNDS}"
            )));
        };
        derive(password, salt, length, move |password, salt, key| {
            pbkdf2::derive(algorithm, iterations, salt, password, key);
            Ok(())
        })
        .await
    }

    async fn scrypt(
        &mut self,
        password: Vec<u8>,
        salt: Vec<u8>,
        log_n: u8,
        r: u32,
        p: u32,
        length: u32,
    ) -> Result<Key> {
        let (block, n) = (128 * u128::from(r), 1 << log_n.min(40));
        if block * n.max(p.into()) > MAX_MEMORY || block * n * u128::from(p) > MAX_TRAFFIC {
            return Ok(Err(
                "scrypt may take 256 MiB (128 · n · r), and that times p may be 1 GiB".into()
            ));
        }
        derive(password, salt, length, move |password, salt, key| {
            let params =
                scrypt::Params::new(log_n, r, p).map_err(|_| "n, r and p do not fit scrypt")?;
            scrypt::scrypt(password, salt, &params, key).map_err(|error| error.to_string())
        })
        .await
    }
}

async fn derive(
    password: Vec<u8>,
    salt: Vec<u8>,
    length: u32,
    fill: impl FnOnce(&[u8], &[u8], &mut [u8]) -> Result<(), String> + Send + 'static,
) -> Result<Key> {
    if !(1..=MAX_KEY_BYTES).contains(&length) {
        return Ok(Err(format!("the key must have 1 to {MAX_KEY_BYTES} bytes")));
    }
    if password.len() > MAX_INPUT_BYTES || salt.len() > MAX_KEY_BYTES as usize {
        return Ok(Err(format!("a password may have 1 MiB, and a salt {MAX_KEY_BYTES} bytes")));
    }
    let permit = PERMITS.acquire().await?;
    let deriving = tokio::task::spawn_blocking(move || {
        let (mut key, _permit) = (vec![0; length as usize], permit);
        fill(&password, &salt, &mut key).map(|()| key)
    });
    Ok(deriving.await?)
}
