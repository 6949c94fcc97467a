//! Deletes the children that views are done with, but none whose code is running.
//!
//! A callback that opens a dialog runs a nested event loop, and views go on updating in it. FLTK
//! keeps no record of the callbacks that are running, and a program can call one from outside any
//! loop. Only the stack knows. So a child is deleted once no function that calls into it, or into a
//! descendant, is on the stack. Those functions are shared by all widgets of a type, so a child may
//! wait for another widget's callback too.

use std::cell::{OnceCell, RefCell};
use std::mem::ManuallyDrop;

use fltk::app;
use fltk::prelude::*;
use fltk::widget::Widget;

use crate::raw::{entry_points, event_senders, running_functions};
use crate::shim::local;

struct Retired {
    child: Widget,
    /// The function that was running at the last look. Until it returns, another look is no use.
    waits_for: Option<usize>,
}

local! {
    /// Never dropped: widgets must not be touched while the process exits.
    static RETIRED: ManuallyDrop<RefCell<Vec<Retired>>> =
        ManuallyDrop::new(RefCell::new(Vec::new()));
}

local! {
    static SWEEPS_AT_EACH_TURN: OnceCell<()> = OnceCell::new();
}

/// Deletes `child`, which has no parent: now if it can be, and otherwise from the event loop. It is
/// spared if it is given a parent first.
pub(super) fn retire(child: Widget) {
    SWEEPS_AT_EACH_TURN.with(|once| *once.get_or_init(|| _ = app::add_check(|_| sweep())));
    RETIRED.with(|retired| retired.borrow_mut().push(Retired { child, waits_for: None }));
    sweep();
}

fn sweep() {
    // Taken out, since deleting a widget moves the focus, which runs other widgets' handlers.
    let mut retired = RETIRED.with(|retired| retired.take());
    if retired.is_empty() {
        return;
    }
    let running = running_functions();
    let can_tell = !running.is_empty() && !event_senders().any(|it| running.contains(&it));
    // An open menu points into its widget.
    if can_tell && app::grab().is_none() {
        retired.retain_mut(|retired| !retired.try_delete(&running));
    }
    RETIRED.with(|newer| newer.borrow_mut().append(&mut retired));
}

impl Retired {
    /// Returns whether nothing is left to do.
    fn try_delete(&mut self, running: &[usize]) -> bool {
        if self.waits_for.is_some_and(|function| running.contains(&function)) {
            return false;
        }
        if self.child.was_deleted() || self.child.parent().is_some() {
            return true;
        }
        self.waits_for = running_entry_point(&self.child, running);
        if self.waits_for.is_none() {
            app::delete_widget(self.child.clone());
        }
        self.waits_for.is_none()
    }
}

fn running_entry_point(root: &Widget, running: &[usize]) -> Option<usize> {
    let mut pending = vec![root.clone()];
    while let Some(widget) = pending.pop() {
        if let Some(function) = entry_points(&widget).find(|it| running.contains(it)) {
            return Some(function);
        }
        pending.extend(widget.as_group().into_iter().flatten());
    }
    None
}
