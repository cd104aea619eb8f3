//! Connects as libpq would: from a connection string, the PG* variables and the password file.
//!
//! No error here quotes the string, since any part of it might be a password.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use itertools::Itertools;
use tokio_postgres::config::SslMode;
use tokio_postgres::{Client, Config, NoTls};

use super::tls;

/// The settings that are understood, each with the variable that gives its default.
const KEYS: [(&str, &str); 15] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
];

type Parameters = BTreeMap<String, String>;

pub async fn connect(dsn: &str) -> Result<Client> {
    let mut settings = parse(dsn)?;
    for (key, variable) in KEYS {
        if let Some(value) = std::env::var(variable).ok().filter(|value| !value.is_empty()) {
            settings.entry(key.to_owned()).or_insert(value);
        }
    }
    // The defaults would reach another database than the service does.
    let has = |key: &str| settings.contains_key(key);
    ensure!(
        std::env::var_os("PGSERVICE").is_none_or(|service| service.is_empty())
            || (has("dbname") && (has("host") || has("hostaddr"))),
        "PGSERVICE is not read; give the host and the database in the connection string"
    );
    let mode = settings.remove("sslmode").unwrap_or_else(|| "prefer".to_owned());
    let [root, certificate, key, passfile] = [
        ("sslrootcert", ".postgresql/root.crt"),
        ("sslcert", ".postgresql/postgresql.crt"),
        ("sslkey", ".postgresql/postgresql.key"),
        ("passfile", ".pgpass"),
    ]
    .map(|(key, usual)| {
        let usual =
            || std::env::home_dir().map(|home| home.join(usual)).filter(|path| path.exists());
        settings.remove(key).map(PathBuf::from).or_else(usual)
    });
    let defaults = [("application_name", "histune"), ("connect_timeout", "10")];
    let has_address = settings.contains_key("hostaddr");
    let sockets = if cfg!(unix) { "/var/run/postgresql,/tmp" } else { "localhost" };
    for (key, value) in defaults.into_iter().chain((!has_address).then_some(("host", sockets))) {
        settings.entry(key.to_owned()).or_insert_with(|| value.to_owned());
    }
    if let Some(file) = passfile.and_then(|path| std::fs::read_to_string(path).ok())
        && let Some(password) = saved_password(&file, &settings)
    {
        settings.entry("password".to_owned()).or_insert(password);
    }

    let mut config = config(&settings)?;
    let on_socket = !has_address && settings["host"].split(',').all(|host| host.starts_with('/'));
    let outcome = if mode == "disable" || on_socket {
        config.connect(NoTls).await.map(|(client, link)| (client, tokio::spawn(link)))
    } else {
        let optional = matches!(mode.as_str(), "allow" | "prefer");
        config.ssl_mode(if optional { SslMode::Prefer } else { SslMode::Require });
        let tls = tls::connector(&mode, root.as_deref(), certificate.zip(key))?;
        config.connect(tls).await.map(|(client, link)| (client, tokio::spawn(link)))
    };
    Ok(outcome.context("cannot connect to PostgreSQL")?.0)
}

fn config(settings: &Parameters) -> Result<Config> {
    let pair = |(key, value): (&String, &String)| {
        format!("{key}='{}'", value.replace('\\', r"\\").replace('\'', r"\'"))
    };
    let bad = settings.iter().find(|&setting| pair(setting).parse::<Config>().is_err());
    if let Some((key, _)) = bad {
        bail!("the connection's {key} has a value that cannot be read");
    }
    settings.iter().map(pair).join(" ").parse().map_err(|_| malformed())
}

fn malformed() -> anyhow::Error {
    let keys = KEYS.iter().map(|(key, _)| key).format(", ");
    anyhow!(
        "cannot read the connection string; give a database's name, a postgresql:// URL, or key=value pairs of {keys}"
    )
}

fn parse(dsn: &str) -> Result<Parameters> {
    let url = dsn.strip_prefix("postgresql://").or_else(|| dsn.strip_prefix("postgres://"));
    let mut settings = match url {
        Some(url) => parse_url(url),
        None if dsn.contains('=') => parse_pairs(dsn),
        None if dsn.contains(['@', ':']) => None,
        None => Some([("dbname".to_owned(), dsn.to_owned())].into()),
    }
    .filter(|settings| settings.keys().all(|key| KEYS.iter().any(|(known, _)| known == key)))
    .ok_or_else(malformed)?;
    // As in `user= password=…`, where the user's name was left out.
    if settings.iter().any(|(key, value)| key != "password" && value.contains("password=")) {
        return Err(malformed());
    }
    settings.retain(|_, value| !value.trim_matches(',').is_empty());
    Ok(settings)
}

/// `[user[:password]@][host[:port][,…]][/dbname][?key=value[&…]]`
fn parse_url(url: &str) -> Option<Parameters> {
    let (url, query) = url.split_once('?').unwrap_or((url, ""));
    let (authority, database) = url.split_once('/').unwrap_or((url, ""));
    // An unescaped `/` or `?` in a password would put the rest of it here, and so into messages.
    if database.contains('@')
        || query.split('&').any(|pair| pair.split('=').next().is_some_and(|key| key.contains('@')))
    {
        return None;
    }
    let (login, places) = authority.rsplit_once('@').unwrap_or(("", authority));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let places = places.split(',').map(|place| match place.rsplit_once(':') {
        Some((host, port)) if !port.ends_with(']') => (host.trim_matches(['[', ']']), port),
        _ => (place.trim_matches(['[', ']']), ""),
    });
    let (hosts, ports): (Vec<_>, Vec<_>) = places.unzip();
    let (hosts, ports) = (hosts.join(","), ports.join(","));
    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", database),
    ];
    let options = query.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('='));
    let decoded = parts.into_iter().map(Some).chain(options).map(|pair| {
        let (key, value) = pair?;
        Some((
            key.to_owned(),
            percent_encoding::percent_decode_str(value).decode_utf8().ok()?.into(),
        ))
    });
    decoded.collect()
}

/// `key=value key = 'a value'`
fn parse_pairs(mut rest: &str) -> Option<Parameters> {
    let mut settings = Parameters::new();
    while !rest.trim().is_empty() {
        let (key, text) = rest.split_once('=')?;
        let quoted = text.trim_start().strip_prefix('\'');
        let mut chars = quoted.unwrap_or(text.trim_start()).chars();
        let mut value = String::new();
        loop {
            match chars.next() {
                None if quoted.is_some() => return None,
                Some('\'') if quoted.is_some() => break,
                Some(c) if c.is_whitespace() && quoted.is_none() => break,
                None => break,
                Some('\\') => value.extend(chars.next()),
                Some(c) => value.push(c),
            }
        }
        settings.insert(key.trim().to_owned(), value);
        rest = chars.as_str();
    }
    Some(settings)
}

/// The password of the first line `host:port:database:user:password` that matches.
fn saved_password(file: &str, settings: &Parameters) -> Option<String> {
    let get = |key: &str| settings.get(key).cloned();
    let user = get("user").or_else(|| std::env::var("USER").ok()).unwrap_or_default();
    let host = get("host").filter(|host| !host.starts_with('/')).or_else(|| get("hostaddr"));
    let port = get("port").unwrap_or_else(|| "5432".to_owned());
    let wanted = [
        host.unwrap_or_else(|| "localhost".to_owned()),
        port,
        get("dbname").unwrap_or(user.clone()),
        user,
    ];
    file.lines().find_map(|line| {
        let (mut fields, mut chars) = (vec![String::new()], line.chars());
        while let Some(c) = chars.next() {
            match c {
                ':' if fields.len() <= wanted.len() => fields.push(String::new()),
                _ => fields.last_mut()?.extend(if c == '\\' { chars.next() } else { Some(c) }),
            }
        }
        let matches =
            fields.iter().zip(&wanted).all(|(field, wanted)| field == "*" || field == wanted);
        fields.into_iter().nth(wanted.len()).filter(|_| matches)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_and_pairs_give_the_same_settings() {
        let url =
            parse("postgresql://ann:p%40s%27%20s@[::1]:6543/shop?sslmode=verify-full").unwrap();
        let pairs =
            r"user=ann password = 'p@s\' s' host=::1 port=6543 dbname=shop sslmode=verify-full";
        assert_eq!(url, parse(pairs).unwrap());
        assert_eq!(parse("postgres:///shop").unwrap(), parse("shop").unwrap());
    }

    #[test]
    fn no_error_quotes_a_password() {
        for dsn in [
            "user= password=secret",
            "password=my secret=1",
            "password='secret",
            "postgres://ann:my/secret@db",
            "mysql://ann:secret@db",
        ] {
            assert!(!parse(dsn).unwrap_err().to_string().contains("secret"), "{dsn}");
        }
        let error = config(&parse("postgres://ann:secret").unwrap()).unwrap_err();
        assert_eq!(error.to_string(), "the connection's port has a value that cannot be read");
    }

    #[test]
    fn the_first_matching_line_gives_the_password() {
        let file = "db:5432:other:ann:no\n*:5432:*:ann:a\\:b\n*:*:*:*:late";
        assert_eq!(
            saved_password(file, &parse("host=db user=ann dbname=shop").unwrap()).unwrap(),
            "a:b"
        );
    }
}
