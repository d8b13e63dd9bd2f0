use std::fs;

use larder_link::metrics::{TenantFigures, Timed};
use sqlx::{Connection, SqliteConnection};

use super::*;

const SHOP: TenantId = TenantId(1);
const BLOG: TenantId = TenantId(2);
/// A midnight.
const START: u64 = 20_000 * DAY;

fn point(commands: u64, items: u64, seconds: u64) -> Point {
    let figures = TenantFigures { commands, items, ..TenantFigures::default() };
    let mut totals = Timed { figures, ..Timed::default() };
    totals.latency.buckets[3] = commands;
    Point::between(&Timed::default(), &totals, seconds)
}

/// The shop has ten commands a second and grows by an item. The blog is idle.
fn play(history: &History, seconds: std::ops::Range<u64>) {
    for second in seconds {
        let points = [(SHOP, point(10, second, 1)), (BLOG, point(0, 7, 1))];
        history.record(START + second, 1, points.into_iter());
    }
}

async fn column(
    history: &History,
    series: &[TenantId],
    name: &str,
    [range, step, last]: [u64; 3],
) -> Vec<Option<f64>> {
    let window = Window::new(range, Some(step)).unwrap();
    history.chart(series.to_vec(), window, START + last).await.series.remove(name).unwrap()
}

#[tokio::test]
async fn seconds_roll_up_and_outlive_a_restart_with_its_gap() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("history.db");
    let history = History::open(&path).await;
    play(&history, 0..90);
    history.save([SHOP, BLOG].into(), START + 90, false).await;
    play(&history, 90..130);
    history.save([SHOP, BLOG].into(), START + 130, true).await;
    history.close().await;

    let history = History::open(&path).await;
    play(&history, 132..134);
    history.record(START + 135, 2, [(SHOP, point(5, 135, 2))].into_iter());
    play(&history, 240..241);
    let rates = column(&history, &[SHOP], "commands_per_second", [8, 1, 136]).await;
    let ten = Some(10.0);
    assert_eq!(rates, [ten, None, None, ten, ten, Some(3.0), Some(2.0), None]);
    let items = column(&history, &[SHOP], "items", [300, 60, 240]).await;
    assert_eq!(items, [Some(59.0), Some(119.0), Some(135.0), None, Some(240.0)]);
    for series in [&[SERVER][..], &[SHOP, BLOG]] {
        assert_eq!(column(&history, series, "items", [1, HOUR, 240]).await, [Some(247.0)]);
        let mean = column(&history, series, "commands_per_second", [1, HOUR, 240]).await;
        assert_eq!(mean, [Some(9.888_889)], "1,335 commands in 135 seconds");
    }

    history.save([SHOP].into(), START + 240, false).await;
    assert_eq!(column(&history, &[BLOG], "items", [1, HOUR, 240]).await, [None]);
}

#[tokio::test]
async fn each_tier_is_kept_for_its_time() {
    let dir = tempfile::tempdir().unwrap();
    let history = History::open(&dir.path().join("history.db")).await;
    play(&history, 0..2);
    play(&history, DAY..DAY + 1);
    history.save([SHOP].into(), START, false).await;
    for (age, expected) in [(HOUR, 3), (DAY, 2), (90 * DAY, 1), (92 * DAY, 0)] {
        history.save([SHOP].into(), START + age, false).await;
        let mut kept = 0;
        for tier in &TIERS {
            kept += column(&history, &[SHOP], "items", [1, tier.step, 0])
                .await
                .iter()
                .flatten()
                .count();
        }
        assert_eq!(kept, expected, "after {age} seconds");
    }
}

#[tokio::test]
async fn a_full_file_gives_up_the_tenants_oldest_rows() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("history.db");
    let database = Database::open(&path).await.unwrap();
    let rows = (0..20).flat_map(|series| (0..60).map(move |minute| (series, minute)));
    let chunks = rows.map(|(series, minute)| Chunk {
        series: TenantId(series),
        step: 1,
        opened: START + minute * 60,
        points: vec![0; 1900],
    });
    database.write(&chunks.collect::<Vec<_>>()).await.unwrap();
    database.prune(START + HOUR, MIB).await.unwrap();
    let all = [START, START + HOUR];
    assert_eq!(database.read(SERVER, &TIERS[0], all).await.unwrap().len(), 60);
    let kept = database.read(SHOP, &TIERS[0], all).await.unwrap();
    assert!(kept.len() > 15 && kept.iter().all(|chunk| chunk.opened > START + HOUR / 2));
    database.close().await;
    assert!(fs::metadata(path).unwrap().len() <= MIB);
}

#[test]
fn an_idle_minute_takes_a_few_bytes() {
    let mut open = Open::new(BLOG, &TIERS[0], START);
    let mut added = (0..=60).map(|second| open.add(&TIERS[0], START + second, &point(0, 7, 1)));
    assert_eq!(added.find_map(|finished| finished).unwrap().points, [0, 60, 0b101, 2, 1, 7]);
}

#[tokio::test]
async fn a_damaged_file_is_replaced_and_a_newer_one_is_left_alone() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("history.db");
    fs::write(&path, "not a database ".repeat(500)).unwrap();
    let history = History::open(&path).await;
    assert_eq!(history.fault(), None);
    history.close().await;

    run(&path, "UPDATE _sqlx_migrations SET version = 99").await;
    let history = History::open(&path).await;
    assert!(history.fault().unwrap().contains("a newer Larder"));
    play(&history, 0..1);
    assert_eq!(column(&history, &[BLOG], "items", [1, 1, 0]).await, [Some(7.0)]);
}

#[tokio::test]
async fn the_first_format_is_read() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("history.db");
    run(&path, include_str!("../../../fixtures/history-1.sql")).await;
    let history = History::open(&path).await;
    let window = Window::new(3, None).unwrap();
    let chart = history.chart(vec![SHOP], window, START + 2).await;
    let expected = [
        ("connections", 1.0),
        ("items", 2.0),
        ("memory_bytes", 3.0),
        ("disk_bytes", 4.0),
        ("latency_p50", 0.000_075),
        ("commands_per_second", 300.0),
        ("hit_ratio", 0.75),
        ("disk_items", 5.0),
        ("disk_written_bytes_per_second", 9.0),
        ("disk_false_positive_ratio", 0.02),
    ];
    for (name, value) in expected {
        assert_eq!(chart.series[name], [Some(value), Some(value), None], "{name}");
    }
}

async fn run(path: &Path, sql: &str) {
    let address = format!("sqlite://{}?mode=rwc", path.display());
    let mut connection = SqliteConnection::connect(&address).await.unwrap();
    sqlx::raw_sql(sql).execute(&mut connection).await.unwrap();
    connection.close().await.unwrap();
}
