//! What a search may be narrowed by, and the SQL for what the tables have in common.

use std::net::IpAddr;

use annalist_events::{
    ClientId, Error, Outcome, RealmName, SessionId, Time, UserId,
    store::{Log, sql::Sql},
};
use chrono::TimeDelta;
use ipnet::IpNet;

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub realm: Option<RealmName>,
    /// Event types, any of which matches. For events only.
    pub types: Vec<String>,
    pub user: Option<UserId>,
    /// A name as it was typed, for sign-ins to an account that does not exist. For logins only.
    pub username: Option<String>,
    pub client: Option<ClientId>,
    pub session: Option<SessionId>,
    pub network: Option<IpNet>,
    pub outcome: Option<Outcome>,
    /// For logins only.
    pub method: Option<String>,
    /// Included.
    pub since: Option<Time>,
    /// Not included.
    pub until: Option<Time>,
}

pub(super) fn address_key(ip: IpAddr) -> Vec<u8> {
    match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    }
}

impl Filter {
    /// The conditions on the columns that all tables share. Times become positions, which need no index.
    pub(super) async fn conditions(&self, log: &Log) -> Result<Sql, Error> {
        let mut sql = Sql::new(" WHERE position > 0");
        for (condition, time) in [(" AND position > ?", self.since), (" AND position <= ?", self.until)] {
            if let Some(time) = time {
                sql = sql.push(condition).bind(log.position_at(time - TimeDelta::nanoseconds(1)).await?);
            }
        }
        sql = match self.network.map(|network| (address_key(network.network()), address_key(network.broadcast()))) {
            Some((first, last)) if first == last => sql.push(" AND address = ?").bind(first),
            Some((first, last)) => sql.push(" AND address BETWEEN ? AND ?").bind(first).bind(last),
            None => sql,
        };
        let client = if self.names_a_person() { " AND client_id || '' = ?" } else { " AND client_id = ?" };
        Ok(sql
            .maybe(" AND realm = ?", self.realm.as_ref().map(RealmName::as_str))
            .maybe(" AND user_id = ?", self.user.map(|id| id.to_string()))
            .maybe(" AND session_id = ?", self.session.map(|id| id.to_string()))
            .maybe(client, self.client.as_ref().map(ClientId::as_str)))
    }

    /// Then that index is by far the best, and the broad columns are written so that the planner cannot pick theirs.
    pub(super) fn names_a_person(&self) -> bool {
        self.user.is_some() || self.session.is_some() || self.network.is_some()
    }
}
