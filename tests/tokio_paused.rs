//! What the guide says of tokio's paused clock. It needs `--features tokio,tokio/test-util`.

use std::time::Duration;

use tercet::{AsyncValue, Inline, Progress, Runnable, VirtualClock};
use tokio::runtime::Handle;
use tokio::time::{self, timeout};

const HOUR: Duration = Duration::from_secs(3600);

#[tokio::test(start_paused = true)]
async fn the_kits_timers_do_not_follow_it_and_it_does_not_wait_for_them() {
    let builder = Runnable::builder(AsyncValue::new(0)).debounce(HOUR).executor(Inline);
    let runnable = builder.build(Progress::default, |_| Ok(1));
    runnable.run();
    assert!(timeout(2 * HOUR, runnable.value()).await.is_err());
}

#[tokio::test(start_paused = true)]
async fn it_waits_for_work_on_a_handle() {
    let value = AsyncValue::new(0);
    let slow = |progress: &Progress| Ok(progress.sleep(Duration::from_millis(20)).map(|()| 1)?);
    value.run_on(&Handle::current(), Progress::default(), slow).unwrap();
    assert_eq!(timeout(HOUR, &value).await.unwrap().value(), Some(&1));
}

#[tokio::test(start_paused = true)]
async fn a_virtual_clock_serves_beside_it() {
    let (clock, start) = (VirtualClock::new(), time::Instant::now());
    let builder = Runnable::builder(AsyncValue::new(0)).debounce(HOUR).clock(&clock);
    let (runnable, passes) = builder.build_async(Progress::default, async |_| {
        time::sleep(HOUR).await;
        Ok(1)
    });
    tokio::spawn(passes);
    runnable.run();
    clock.advance(HOUR);
    assert_eq!((runnable.value().await.value(), start.elapsed()), (Some(&1), HOUR));
}
