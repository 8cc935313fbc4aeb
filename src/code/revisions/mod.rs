//! Git revisions as a variable. Each is checked out once, outside the user's repository, which is only ever read.

mod checkouts;
mod commit;
pub mod content;
mod mirror;
mod snapshot;

pub use checkouts::{Checkout, Checkouts, IdleCheckout, checkout_folders, remove_checkouts};
