//! `annalist unused`: the clients, secrets and roles that nobody has used lately.

use serde_json::Value;

use crate::cli::{
    api::{Api, ApiOptions},
    investigation::screen,
    output,
};

#[derive(clap::Args)]
pub struct Arguments {
    /// The realm to look in
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    /// List what has not been used since this time
    #[arg(long, value_name = "TIME", default_value = "90d")]
    since: String,
    #[command(flatten)]
    api: ApiOptions,
}

pub async fn run(Arguments { realm, since, api: options }: Arguments) -> anyhow::Result<()> {
    let answer = Api::new(&options)?.get(&["realms", &realm, "unused"], &[("since", since)]).await?;
    let row = |it: &Value| {
        let holder = it["user_id"].as_str().map(|id| answer["usernames"].get(id).unwrap_or(&it["user_id"]));
        [&it["kind"], &it["name"], holder.unwrap_or(&it["secret_id"]), &it["last_used"], &it["created_at"]]
            .map(output::cell)
            .to_vec()
    };
    match screen::items(&answer["unused"]) {
        _ if options.json => output::json(&answer)?,
        [] => eprintln!("Everything has been used, or was made, since {}.", output::cell(&answer["since"])),
        items => output::table(&["kind", "name", "holder or id", "last used", "created"], items.iter().map(row))?,
    }
    Ok(())
}
