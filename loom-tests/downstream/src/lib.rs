//! A user's type, with a value and a semaphore inside.

use tercet::{AsyncValue, Semaphore};

pub struct Account {
    balance: AsyncValue<u32>,
    turn: Semaphore,
}

impl Account {
    pub fn open() -> Self {
        Self { balance: AsyncValue::new(0), turn: Semaphore::new(1) }
    }

    pub fn balance(&self) -> u32 {
        *self.balance.read().value().unwrap()
    }

    pub fn deposit(&self, amount: u32) {
        let _turn = self.turn.acquire(1);
        self.deposit_out_of_turn(amount);
    }

    /// Two of these at once can lose one.
    pub fn deposit_out_of_turn(&self, amount: u32) {
        self.balance.set_value(self.balance() + amount);
    }
}
