//! Every type goes in as text, comes out, goes in again and is shown. PostgreSQL judges each step.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use txhost::postgres::Postgres;

use crate::support::*;

const SAMPLES: usize = 10;

/// Types, and what must hold between the JSON that the guest has `shown` and the value `v`.
const KINDS: [(&str, &str); 5] = [
    (
        "text varchar char(8) name \"char\" xml numeric money price mood isbn13 code book aclitem",
        "shown::jsonb = to_jsonb(format('%s', v))",
    ),
    (
        "bool int2 int4 int8 small uuid bytea json jsonb date timestamp",
        "shown::jsonb = to_jsonb(v)",
    ),
    // `to_json` has other forms for these types, so the server reads the guest's form back.
    ("float4 float8 oid time timestamptz", "(shown #>> '{}')::TYPE::text = v::text"),
    (
        "interval",
        "(make_interval(0, (shown ->> 'months')::int, 0, (shown ->> 'days')::int)
            + (shown ->> 'microseconds' || ' us')::interval)::text = v::text",
    ),
    (
        "timetz bit(8) varbit int4range int8range numrange daterange tsrange tstzrange \
         int4multirange inet cidr macaddr macaddr8 point line lseg box path polygon circle \
         tsvector tsquery jsonpath pg_lsn pg_snapshot tid xid regclass pair",
        r"shown #>> '{}' ~ '^\\x([0-9a-f]{2})*$'",
    ),
];

#[tokio::test]
async fn by_default() {
    let db = Db::new().await;
    Trial::start(&db.url, 1).await.every_type().await;
}

#[tokio::test]
async fn in_a_latin1_database() {
    let db = Db::latin1().await;
    db.run("create table t ()").await;
    Trial::start(&db.url, 2).await.every_type().await;
}

#[tokio::test]
async fn under_other_styles_zones_and_currencies() {
    let locales = tempfile::tempdir().unwrap();
    let server = server_with_locales(locales.path(), &["de_DE", "ja_JP"]);
    for (seed, dates, intervals, zone, locale, amount) in [
        (3, "German, DMY", "sql_standard", "Asia/Kathmandu", "de_DE", "-1234.50"),
        (4, "SQL, MDY", "iso_8601", "America/St_Johns", "ja_JP", "-1235"),
    ] {
        let db = Db::on(&server).await;
        let set = format!("alter database {} set", db.name);
        db.run(&format!(
            "{set} datestyle = '{dates}'; {set} intervalstyle = '{intervals}';
             {set} timezone = '{zone}'; {set} lc_monetary = '{locale}.UTF-8'"
        ))
        .await;
        let mut trial = Trial::start(&db.url, seed).await;
        trial.every_type().await;
        let amounts = "select $1::money::numeric::text, $2::money[]::numeric[]::text";
        let reply = trial.host.run([bound(amounts, json!([-1234.5, [-1234.5]]))]).await;
        assert_eq!(reply.ok()[0]["rows"], json!([[amount, format!("{{{amount}}}")]]), "{locale}");
    }
}

/// A new server, which finds the locales `names` compiled into `folder`.
fn server_with_locales(folder: &Path, names: &[&str]) -> Postgres {
    let run = |command: &mut Command| assert!(command.status().unwrap().success(), "{command:?}");
    fs::set_permissions(folder, Permissions::from_mode(0o755)).unwrap();
    for name in names {
        let compiled = folder.join(format!("{name}.UTF-8"));
        run(Command::new("localedef").args(["-f", "UTF-8", "-i", name]).arg(compiled));
    }
    let server = Postgres::temporary().unwrap();
    let data = server.data_folder();
    let owner = fs::metadata(&data).unwrap();
    run(Command::new(server.program("pg_ctl"))
        .args(["restart", "-w", "-s", "-D", ".", "-l", "restarted.log"])
        .current_dir(data)
        .envs([("LOCPATH", folder), ("LC_ALL", Path::new("C"))])
        .uid(owner.uid())
        .gid(owner.gid()));
    server
}

struct Trial {
    host: Host,
    judge: Db,
    random: StdRng,
    _project: Project,
}

impl Trial {
    async fn start(url: &str, seed: u64) -> Self {
        let judge = Db::connect(url).await;
        judge.run(TYPES).await;
        let project = project(&Setup::default().config(url));
        let (host, random) = (project.serve().await, StdRng::seed_from_u64(seed));
        Self { host, judge, random, _project: project }
    }

    async fn every_type(&mut self) {
        let is_latin1 = self.judge.run("show server_encoding").await == ["LATIN1"];
        let types =
            KINDS.iter().flat_map(|(names, rule)| names.split(' ').map(move |name| (name, rule)));
        for (number, (name, rule)) in types.enumerate() {
            let mut item = || {
                let text = self.random.random_ratio(5, 6).then(|| literal(&mut self.random, name));
                text.map(|text| if is_latin1 { text.replace('🦀', "ÿ") } else { text })
            };
            let samples: Vec<_> = (0..SAMPLES).map(|_| [(); 4].map(|()| item())).collect();
            let table = format!("kept_{number}");
            let reply = self.store(&table, name, &samples).await;
            self.judge_what_is_shown(&table, name, rule, &reply).await;
        }
    }

    /// Has the guest read each sample and store what it read, as a value and as an array.
    async fn store(&self, table: &str, name: &str, samples: &[[Option<String>; 4]]) -> Reply {
        self.judge.run(&format!("create table {table} (n int, v {name}, a {name}[])")).await;
        let (mut steps, mut expected) = (Vec::new(), Vec::new());
        for (n, items) in samples.iter().enumerate() {
            steps.push(json!({
                "op": "echo",
                "sql": format!("select $1::int, $2::{name}, $3::{name}[]"),
                "params": [n, items[0], [&items[..2], &items[2..]]],
                "then": format!("insert into {table} values ($1, $2, $3) returning v, a"),
            }));
            let [a, b, c, d] = items.each_ref().map(|item| match item {
                Some(text) => format!("$q${text}$q$::{name}"),
                None => format!("null::{name}"),
            });
            expected.push(format!("select format('%L %L', {a}, array[[{a}, {b}], [{c}, {d}]])"));
        }
        let reply = self.host.run(steps).await;
        assert!(reply.status == 200 && !reply.text.contains("\"error\""), "{name}: {}", reply.text);
        let stored = format!("select format('%L %L', v, a) from {table} order by n");
        assert_eq!(
            self.judge.run(&stored).await,
            self.judge.run(&expected.join(";")).await,
            "{name}"
        );
        reply
    }

    /// The server parses the reply's text, so no JSON parser of ours can lose a digit.
    async fn judge_what_is_shown(&self, table: &str, name: &str, rule: &str, reply: &Reply) {
        let (rule, reply) = (rule.replace("TYPE", name), &reply.text);
        let judgement = format!(
            "select case
                when (case when num_nulls(v) = 1 then shown::text = 'null' else {rule} end)
                then 'right' else format('%L is shown as %s', v, shown) end
             from (
                select cell.* from {table},
                    json_extract_path($q${reply}$q$::json, 'results', n::text, 'rows', '0')
                        as cells,
                    lateral (values (v, cells -> 0),
                        (a[1][1], cells #> '{{1,0,0}}'), (a[1][2], cells #> '{{1,0,1}}'),
                        (a[2][1], cells #> '{{1,1,0}}'), (a[2][2], cells #> '{{1,1,1}}')
                    ) as cell (v, shown)
             ) as cells"
        );
        let verdicts = self.judge.run(&judgement).await;
        assert_eq!(verdicts, ["right"; 5 * SAMPLES], "{name}");
    }
}
