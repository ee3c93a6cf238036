//! The page on which people manage their own account.

use super::{Browser, Context, Error, Params, Step};

pub async fn serve(_cx: &Context<'_>, _browser: &mut Browser, _params: &Params) -> Result<Step, Error> {
    Err(Error::login_required("nobody is signed in"))
}
