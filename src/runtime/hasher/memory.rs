//! Argon2's working memory. Getting it from the system costs a quarter as much as the hash, so a queue passes it on.

use argon2::{Argon2, Block};

#[derive(Default)]
pub(super) struct Memory(Vec<Block>);

impl Memory {
    /// Argon2's first pass overwrites every block that it will read.
    pub(super) fn hash(
        &mut self,
        argon2: &Argon2<'_>,
        password: &[u8],
        salt: &[u8],
        out: &mut [u8],
    ) -> argon2::Result<()> {
        let blocks = argon2.params().block_count();
        if self.0.len() != blocks {
            self.0 = Vec::new();
            self.0.try_reserve_exact(blocks).map_err(|_| argon2::Error::OutOfMemory)?;
            self.0.resize(blocks, Block::default());
        }
        argon2.hash_password_into_with_memory(password, salt, out, &mut self.0)
    }
}
