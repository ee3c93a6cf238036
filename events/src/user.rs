//! What happens to a person's account.

use crate::{
    ClientUid, Secret, Time,
    change::{Change, Fields},
};

events! {
    pub enum UserEvent in "user" {
        /// An account was created.
        UserCreated(Success) { fields: Vec<String> } sealed { profile: Fields as Profile },
        /// An account's username, groups or claims were changed.
        UserChanged(Success) { fields: Vec<String> } sealed { change: Change as Profile },
        /// A password was set. A `reset` also ends all the person's sessions and grants.
        PasswordSet(Success) { reset: bool } sealed { hash: Secret as Credential },
        /// A password was removed, which ends all the person's sessions and grants.
        PasswordRemoved(Success) {},
        /// An account was disabled, which ends all its sessions and grants.
        UserDisabled(Success) {},
        /// An account was enabled again. Its earlier sessions and grants stay ended.
        UserEnabled(Success) {},
        /// An account was removed, which ends all its sessions and grants and frees its names. Its history stays.
        UserDeleted(Success) {},
        /// A person allowed a client to use these scopes.
        ConsentGiven(Success) { client_uid: ClientUid, scopes: Vec<String> },
        /// An account was contained: its sessions and grants are ended, and sign-in is blocked until it is released.
        UserContained(Success) {} sealed { reason: String as Statement },
        /// An account was released from containment. Its earlier sessions and grants stay ended.
        UserReleased(Success) {} sealed { reason: String as Statement },
        /// A legal hold was placed, which blocks erasure.
        HoldPlaced(Success) {} sealed { reason: String as Statement },
        /// A legal hold was lifted.
        HoldLifted(Success) {},
        /// An account was blocked for good, and the person will be erased at `due_at`.
        ErasureScheduled(Success) { due_at: Time } sealed { reason: String as Statement },
        /// A person was erased: their keys were destroyed in the same commit.
        UserErased(Success) {} sealed { reason: String as Statement },
    }
}
