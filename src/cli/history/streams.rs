//! `annalist streams`: how far each stream has got, and sending one again.

use serde_json::{Value, json};

use crate::cli::{
    api::{Api, ApiOptions},
    investigation::screen,
    output,
};

#[derive(clap::Args)]
pub struct Arguments {
    /// The id of a stream whose events to send again
    #[arg(long, value_name = "ID", requires = "from")]
    resend: Option<String>,
    /// The first position to send again
    #[arg(long, value_name = "POSITION", requires = "resend")]
    from: Option<u64>,
    #[command(flatten)]
    api: ApiOptions,
}

pub async fn run(Arguments { resend, from, api: options }: Arguments) -> anyhow::Result<()> {
    let api = Api::new(&options)?;
    if let Some(id) = resend {
        api.post(&["streams", &id, "resend"], &json!({"from": from})).await?;
    }
    let answer = api.get(&["streams"], &[]).await?;
    let row = |it: &Value| {
        let cells =
            [&it["id"], &it["receiver"], &it["position"], &it["lag"], &it["trouble"]["since"], &it["trouble"]["error"]];
        cells.map(output::cell).to_vec()
    };
    match screen::items(&answer["streams"]) {
        _ if options.json => output::json(&answer)?,
        [] => eprintln!("The server was started with no --stream."),
        streams => {
            output::table(&["id", "receiver", "position", "lag", "failing since", "error"], streams.iter().map(row))?
        }
    }
    Ok(())
}
