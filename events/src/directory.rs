//! What comes of reading an LDAP directory.

events! {
    pub enum DirectoryEvent in "directory" {
        /// A directory was read, and so many accounts followed it. `held_back` people or their groups have vanished from it,
        /// and they keep their access until an administrator confirms that. With a `failure`, nobody was removed.
        DirectorySynchronised(Success) {
            name: String,
            created: usize,
            updated: usize,
            disabled: usize,
            refused: usize,
            held_back: usize,
            failure: Option<String>,
        },
    }
}
