//! Jobs that are enqueued by the clock.

use nix::sys::signal::Signal;

use crate::support::*;

const TICKS: &str = "create table ticks (id serial, at timestamptz default now())";

async fn has_followed(db: &Db, expression: &str) {
    let since = db.run("select now() + interval '1 second'").await.remove(0);
    let sql = format!(
        "select count(*) from txhost.schedules where expression = '{expression}' \
         and last_due > '{since}'"
    );
    db.comes_to(&sql, &["1"]).await;
}

#[tokio::test]
async fn a_schedule_fires_once_across_hosts() {
    let app = App::migrated("schedules = { tick = '0 0 1 1 *' }").await;
    app.db.run(TICKS).await;
    app.db.comes_to("select name from txhost.schedules", &["tick"]).await;
    // As if every host had been down over New Year.
    app.db.run("update txhost.schedules set last_due = last_due - interval '3 years'").await;
    let _others = tokio::join!(app.project.serve(), app.project.serve(), app.project.serve());
    app.db
        .comes_to(
            "select count(*) from txhost.workers where seen_at > now() - interval '2s'",
            &["4"],
        )
        .await;
    app.db.comes_to("select count(*) > 0 from ticks", &["t"]).await;
    queue_empties(&app.db).await;
    assert_eq!(app.db.run("select id from ticks").await, ["1"]);
}

#[tokio::test]
async fn a_schedule_keeps_firing() {
    let often = App::migrated("schedules = { tick = '* * * * * *' }").await;
    often.db.run(TICKS).await;
    often.db.comes_to("select count(*) >= 3 from ticks", &["t"]).await;
}

fn ticking(schedule: &str, db: &Db) -> String {
    let component = &format!("schedules = {{ tick = {schedule} }}");
    Setup { component, ..Setup::default() }.config(&db.url)
}

#[tokio::test]
async fn an_edit_neither_skips_nor_doubles_a_time() {
    let app = App::migrated("schedules = { tick = '0 0 1 1 *' }").await;
    app.db.run(TICKS).await;
    has_followed(&app.db, "0 0 1 1 *").await;
    let configure = |schedule: &str| app.project.configure(&ticking(schedule, &app.db));
    let cron = async |time: &str| {
        app.db.run(&format!("select to_char({time}, 'FMSS FMMI FMHH24 \"* * *\"')")).await.remove(0)
    };

    // This time passed before the edit, under the old schedule.
    let past = cron("now() at time zone 'UTC' - interval '1 hour'").await;
    configure(&format!("'{past}'"));
    app.signal(Signal::SIGHUP);
    has_followed(&app.db, &past).await;

    // This time passes while no host runs. Two hosts then follow it under different expressions.
    app.signal(Signal::SIGKILL);
    app.db.run("select pg_sleep(2)").await;
    let (in_utc, local) = (
        cron("now() at time zone 'UTC'").await,
        cron("now() at time zone 'Asia/Kathmandu' - interval '1 second'").await,
    );
    configure(&format!("{{ cron = '{local}', timezone = 'Asia/Kathmandu' }}"));
    let _first = app.project.serve().await;
    has_followed(&app.db, &format!("{local} Asia/Kathmandu")).await;
    configure(&format!("'{in_utc}'"));
    let _second = app.project.serve().await;
    has_followed(&app.db, &in_utc).await;
    queue_empties(&app.db).await;
    assert_eq!(app.db.run("select id from ticks").await, ["1"]);
}

#[tokio::test]
async fn a_bad_schedule_is_refused_by_name() {
    let db = Db::new().await;
    for (schedule, problem) in [
        ("{ cron = '0 9 * * *', timezone = 'Europe/Olso' }", "Europe/Olso"),
        ("{ cron = '0 9 * * *', overlaps = false }", "`overlaps`"),
        ("{ overlap = false }", "no `cron`"),
    ] {
        project(&ticking(schedule, &db)).fails(&["check"], &["`tick`", problem]).await;
    }
}

#[tokio::test]
async fn without_overlap_a_slow_job_has_no_second_copy() {
    let app =
        App::migrated("schedules = { tick = { cron = '* * * * * *', overlap = false } }").await;
    app.db.run(TICKS).await;
    let holder = Db::connect(&app.db.url).await;
    holder.run("begin; lock ticks").await;
    app.db.reached("insert into ticks").await;
    for _ in 0..2 {
        has_followed(&app.db, "* * * * * *").await;
    }
    assert_eq!(app.db.run("select state from txhost.jobs").await, ["running"]);
    holder.run("commit").await;
    app.db.comes_to("select count(*) >= 3 from ticks", &["t"]).await;
}
