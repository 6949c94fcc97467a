//! Measuring one workload.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::suite::{Contender, Role, Workload};

const ROUNDS: usize = 11;
/// A row that has taken this long ends early, but not before `FEWEST_ROUNDS`.
const ROW_TIME: Duration = Duration::from_secs(6);
const FEWEST_ROUNDS: usize = 5;
/// How long one contender's turn lasts, unless one operation takes longer.
const TURN: Duration = Duration::from_millis(40);

#[derive(Serialize, Deserialize)]
pub struct Row {
    pub name: String,
    pub results: Vec<Outcome>,
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    pub name: String,
    pub role: Role,
    /// Nanoseconds for one operation, in each round.
    rounds: Vec<f64>,
}

impl Outcome {
    pub fn median(&self) -> f64 {
        quantile(&mut self.rounds.clone(), 0.5)
    }
}

impl Row {
    pub fn ours(&self) -> &Outcome {
        self.results.iter().find(|outcome| outcome.role == Role::Ours).expect("we are in every row")
    }

    pub fn fastest_peer(&self) -> &Outcome {
        let peers = self.results.iter().filter(|outcome| outcome.role == Role::Peer);
        peers.min_by(|a, b| a.median().total_cmp(&b.median())).expect("every row has a peer")
    }

    /// How many times faster we are than the fastest peer.
    pub fn ratio(&self) -> f64 {
        self.fastest_peer().median() / self.ours().median()
    }

    /// The quartiles of that ratio, taken round by round.
    pub fn spread(&self) -> [f64; 2] {
        let pairs = self.fastest_peer().rounds.iter().zip(&self.ours().rounds);
        let mut ratios: Vec<_> = pairs.map(|(theirs, ours)| theirs / ours).collect();
        [0.25, 0.75].map(|share| quantile(&mut ratios, share))
    }
}

pub fn quantile(samples: &mut [f64], share: f64) -> f64 {
    let rank = ((samples.len() - 1) as f64 * share).round() as usize;
    *samples.select_nth_unstable_by(rank, f64::total_cmp).1
}

pub fn measure(workload: &Workload) -> Row {
    let mut contenders = (workload.contenders)();
    let counts: Vec<_> = contenders.iter_mut().map(operations_per_turn).collect();
    let mut results: Vec<_> = contenders
        .iter()
        .map(|one| Outcome { name: one.name.into(), role: one.role, rounds: Vec::new() })
        .collect();
    let start = Instant::now();
    for round in
        (0..ROUNDS).take_while(|&round| round < FEWEST_ROUNDS || start.elapsed() < ROW_TIME)
    {
        // A different contender opens each round.
        for index in (round..round + contenders.len()).map(|turn| turn % counts.len()) {
            let cost = (contenders[index].run)(counts[index]);
            results[index].rounds.push(cost.as_nanos() as f64 / counts[index] as f64);
        }
    }
    Row { name: workload.name.clone(), results }
}

/// This also warms the contender up.
fn operations_per_turn(contender: &mut Contender) -> u64 {
    let mut count = 1;
    let mut set_up = None;
    loop {
        let start = Instant::now();
        let cost = (contender.run)(count);
        let elapsed = start.elapsed();
        // A row that counts CPU time may sleep for far longer than it costs.
        let spent = cost.max(elapsed.saturating_sub(2 * *set_up.get_or_insert(elapsed)) / 4);
        if spent >= TURN * 2 / 3 {
            return count;
        }
        count = (count as f64 * TURN.div_duration_f64(spent).min(8.0)).ceil() as u64;
    }
}
