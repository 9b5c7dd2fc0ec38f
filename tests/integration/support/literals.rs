//! Random values of each type, as text.

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

pub const TYPES: &str = "create type mood as enum ('very_glad', 'so-so');
    create domain small as int2 check (value <> 7);
    create type pair as (a int, b text); create domain price as money;
    create extension isn; create domain code as isbn13;
    create type book as (code isbn13, title text)";

pub fn digits(random: &mut StdRng, most: usize) -> String {
    (0..random.random_range(1..=most))
        .map(|_| *['0', '0', '0', '1', '5', '9'].choose(random).unwrap())
        .collect()
}

/// The text form of a random value of the type, with its extremes now and then.
pub fn literal(random: &mut StdRng, sql_type: &str) -> String {
    let date = |random: &mut StdRng| {
        format!(
            "{:04}-{}-{}",
            random.random_range(1..4700),
            random.random_range(1..=12),
            random.random_range(1..=28)
        )
    };
    let time = |random: &mut StdRng| {
        format!(
            "{}:{}:07.{}",
            random.random_range(0..24),
            random.random_range(0..60),
            digits(random, 6)
        )
    };
    let point =
        |random: &mut StdRng| format!("({},{})", random.random::<f64>(), random.random::<i16>());
    let era = *["", " BC"].choose(random).unwrap();
    let (usual, extremes): (String, &[&str]) = match sql_type {
        "bool" => (random.random::<bool>().to_string(), &[]),
        "int2" | "small" => ((random.random::<i16>() & !1).to_string(), &["-32768", "32767"]),
        "int4" => (random.random::<i32>().to_string(), &["-2147483648"]),
        "int8" => {
            (random.random::<i64>().to_string(), &["-9223372036854775808", "9223372036854775807"])
        }
        "float4" => (format!("{:e}", f32::from_bits(random.random())), &["NaN", "-0", "Infinity"]),
        "float8" => (
            format!("{:e}", f64::from_bits(random.random())),
            &["NaN", "-0", "-Infinity", "5e-324"],
        ),
        "numeric" => (
            format!(
                "{}{}.{}e{}",
                ["", "-"].choose(random).unwrap(),
                digits(random, 30),
                digits(random, 30),
                random.random_range(-40..40)
            ),
            &["NaN", "Infinity", "-Infinity", "0", "0.000", "10000", "0.00001"],
        ),
        "text" | "varchar" | "char(8)" | "name" => (
            (0..6)
                .map(|_| *["é", "\"", "\\", "'", "{", ",", " ", "🦀", "\n"].choose(random).unwrap())
                .collect(),
            &["", "NULL"],
        ),
        "bytea" => (format!("\\x{:016x}", random.random::<u64>()), &["\\x", "\\x00"]),
        "uuid" => (format!("{:032x}", random.random::<u128>()), &[]),
        "json" | "jsonb" => (
            format!("{{\"b\":  [1.{}, null], \"a\": \"\\\"\"}}", digits(random, 40)),
            &["null", "\"\""],
        ),
        "date" => (
            date(random) + era,
            &[
                "infinity",
                "-infinity",
                "5874897-12-31",
                "4714-11-24 BC",
                "0001-12-31 BC",
                "10000-01-01",
            ],
        ),
        "time" => (time(random), &["24:00", "00:00"]),
        "timestamp" | "timestamptz" => (
            format!("{} {}+05:30{era}", date(random), time(random)),
            &[
                "infinity",
                "-infinity",
                "294276-12-31",
                "4714-11-25 BC",
                "9999-12-31 23:59:59-05",
                "20231-01-05 10:00:00.25",
            ],
        ),
        "interval" => (
            format!(
                "{} months {} days {}",
                random.random::<i16>(),
                random.random::<i16>(),
                time(random)
            ),
            &["-1 us"],
        ),
        "mood" => ("very_glad".into(), &["so-so"]),
        "inet" => (format!("10.0.0.{}/8", random.random::<u8>()), &["::1"]),
        "int4range" => (format!("[{},)", random.random::<i16>()), &["empty"]),
        "box" => (format!("(1,2),({},4)", random.random::<u8>()), &[]),
        "pair" => (format!("({},\"a é\")", random.random::<i16>()), &["(,)"]),
        "oid" | "xid" => (random.random::<u32>().to_string(), &["4294967295"]),
        "\"char\"" => (random.random_range('!'..='~').to_string(), &["", "\\351"]),
        "money" | "price" => (random.random::<i32>().to_string(), &["0", "12.50", "-0,05"]),
        "xml" => (
            format!("<a b=\"{}\">é &amp;</a>", digits(random, 5)),
            &["<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?><a>é</a>", "é<b/>"],
        ),
        "timetz" => (format!("{}-03:30", time(random)), &["24:00+15:59"]),
        "bit(8)" => (format!("{:08b}", random.random::<u8>()), &[]),
        "varbit" => (format!("{:b}", random.random::<u64>()), &[""]),
        "int8range" | "numrange" => (format!("(,{}]", digits(random, 18)), &["empty", "(,)"]),
        "daterange" | "tsrange" | "tstzrange" => {
            (format!("[{}{era},infinity)", date(random)), &["empty"])
        }
        "int4multirange" => (format!("{{[-9,-2),[{},)}}", random.random::<u8>()), &["{}"]),
        "cidr" => (format!("10.{}.0.0/16", random.random::<u8>()), &["::/0"]),
        "macaddr" | "macaddr8" => (format!("0800.2b01.{:04x}", random.random::<u16>()), &[]),
        "point" => (point(random), &["(NaN,-Infinity)"]),
        "line" | "lseg" | "path" => (format!("[{},(2,3)]", point(random)), &[]),
        "polygon" => (format!("({},{},(2,3))", point(random), point(random)), &[]),
        "circle" => (format!("<{},0.1>", point(random)), &[]),
        "tsvector" => (format!("é:{}A 'it''s'", random.random_range(1..999)), &[""]),
        "tsquery" => (format!("é & !(a{}:* <-> b)", digits(random, 3)), &[]),
        "jsonpath" => (format!("$.\"é\"[{}] ? (@ > 1.50)", random.random::<u8>()), &["$"]),
        "pg_lsn" => (format!("1/{:X}", random.random::<u32>()), &["0/0"]),
        "tid" => (format!("({},1)", random.random::<u16>()), &[]),
        "pg_snapshot" => (format!("10:{}:11", random.random_range(12..99)), &[]),
        "regclass" => ("pg_class".into(), &["t"]),
        // The server works out a check digit that is given as `?`.
        "isbn13" | "code" => (format!("9780393{:05}?", random.random::<u16>()), &[]),
        "book" => (format!("(9780393{:05}?,\"é, \"\"b\")", random.random::<u16>()), &["(,)"]),
        "aclitem" => ("postgres=r*w/postgres".into(), &["=U/postgres"]),
        _ => panic!("there are no literals for {sql_type}"),
    };
    extremes
        .choose(random)
        .filter(|_| random.random_ratio(1, 4))
        .map_or(usual, |extreme| (*extreme).to_owned())
}
