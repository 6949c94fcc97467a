//! The task that owns a view's state and keeps its children up to date.
//!
//! Handles only send it commands. So the user's closures can call back into the view, and children
//! change only from the event loop.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::fmt::Display;
use std::future::poll_fn;
use std::pin::Pin;
use std::ptr;
use std::rc::{Rc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use fltk::group::Group;
use fltk::prelude::*;
use fltk::widget::Widget;
use futures_core::Stream;

use super::busy::Busy;
use super::failure::Failure;
use super::focus::Focus;
use super::layout::{self, Area, ROW_HEIGHT};
use super::local::spawn;
use super::pacing::{Pacing, Phase};
use super::slot::{Render, Slot};
use super::text::printable;
use super::{Source, Text};
use crate::common::timer::Sleep;
use crate::raw::{catch, contain};
use crate::value::Changes;
use crate::{Progress, Snapshot, State};

type Command<T, E, P> = Box<dyn FnOnce(&mut Driver<T, E, P>)>;

/// The way to a driver. Once the driver has ended, commands are dropped.
pub(super) struct Remote<T, E, P>(Weak<Inbox<T, E, P>>);

struct Inbox<T, E, P> {
    commands: RefCell<VecDeque<Command<T, E, P>>>,
    driver: Cell<Option<Waker>>,
}

impl<T, E, P> Remote<T, E, P> {
    pub(super) fn send(&self, command: impl FnOnce(&mut Driver<T, E, P>) + 'static) {
        if let Some(inbox) = self.0.upgrade() {
            inbox.commands.borrow_mut().push_back(Box::new(command));
            inbox.driver.take().into_iter().for_each(Waker::wake);
        }
    }
}

impl<T, E, P> Clone for Remote<T, E, P> {
    fn clone(&self) -> Self {
        Self(Weak::clone(&self.0))
    }
}

/// Lives in a child's closure, which FLTK drops when it deletes the child.
struct WakeOnDrop<T, E, P>(Remote<T, E, P>);

impl<T, E, P> Drop for WakeOnDrop<T, E, P> {
    fn drop(&mut self) {
        self.0.send(|_| {});
    }
}

pub(super) struct Driver<T, E, P> {
    group: Group,
    value: Slot,
    /// Holds the user's child for an error, a progress or no binding.
    custom: Slot,
    placeholder: Text,
    failure: Rc<Failure>,
    pub(super) busy: Rc<Busy>,
    stage: Rc<Stage>,

    render_value: Render<T>,
    pub(super) render_error: Option<Render<E>>,
    pub(super) render_progress: Option<Render<P>>,
    pub(super) render_unbound: Option<Render<()>>,
    pub(super) pacing: Pacing,
    pub(super) keep_last_value: bool,
    refresh_interval: Duration,

    binding: Option<Binding<T, E, P>>,
    /// The children may not match the state.
    pub(super) stale: bool,
    phase: Phase,
    next_phase: Option<Sleep>,
    /// Until this is ready, changes of state are left to pile up.
    cooldown: Option<Sleep>,
}

struct Binding<T, E, P> {
    source: Source<T, E, P>,
    changes: Changes<T, E, P>,
    state: Snapshot<T, E, P>,
    /// The newest state whose last value is the one in the value's child.
    presented: Option<Snapshot<T, E, P>>,
}

/// Places the visible children: one fills the view, and a second gets a row under it.
struct Stage {
    view: Group,
    focus: Focus,
}

impl Stage {
    fn arrange(&self) {
        let mut rest = Area::of(&self.view);
        rest.place(&mut self.focus.holder.clone());
        let mut visible = self.visible_children();
        if let [upper, _] = &mut visible[..] {
            rest.take_top((rest.h - ROW_HEIGHT).max(0), 0).place(upper);
        }
        visible.last_mut().into_iter().for_each(|last| rest.place(last));
    }

    fn visible_children(&self) -> Vec<Widget> {
        let shows = |child: &Widget| child.visible() && *child != self.focus.holder;
        self.view.clone().into_iter().filter(shows).collect()
    }
}

/// The child that shows, apart from the value's.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Child {
    None,
    Custom,
    Placeholder,
    Failure,
    Busy,
}

impl<T: 'static, E: Display + 'static, P: AsRef<Progress> + 'static> Driver<T, E, P> {
    /// Adds the children to `group`, which is open, and drives them until it is deleted.
    #[track_caller]
    pub(super) fn start(group: &mut Group, render_value: Render<T>) -> Remote<T, E, P> {
        let inbox = Rc::new(Inbox { commands: RefCell::default(), driver: Cell::new(None) });
        let remote = Remote(Rc::downgrade(&inbox));
        let on_click = |action: fn(&mut Self)| {
            let remote = remote.clone();
            move || remote.send(action)
        };
        let focus = Focus::new();
        let mut driver = Self {
            group: group.clone(),
            value: Slot::new(&focus),
            custom: Slot::new(&focus),
            placeholder: Text::new("Nothing to show"),
            failure: Failure::new(&focus, on_click(Self::retry)),
            busy: Busy::new(&focus, on_click(Self::stop)),
            stage: Rc::new(Stage { view: group.clone(), focus: focus.clone() }),
            render_value,
            render_error: None,
            render_progress: None,
            render_unbound: None,
            pacing: Pacing::new(),
            keep_last_value: false,
            refresh_interval: Duration::from_millis(16),
            binding: None,
            stale: true,
            phase: Phase::Settled,
            next_phase: None,
            cooldown: None,
        };
        // Last, so that it is drawn over the others.
        group.add(&focus.holder);
        layout::on_resize(group, &driver.stage, Stage::arrange);
        driver.placeholder.hide();
        driver.placeholder.set_label_color(layout::muted());
        let on_deletion = WakeOnDrop(remote.clone());
        driver.placeholder.set_callback(move |_| _ = &on_deletion);

        spawn(poll_fn(move |context| {
            inbox.driver.set(Some(context.waker().clone()));
            let next_command = || inbox.commands.borrow_mut().pop_front();
            while !driver.is_deleted()
                && let Some(command) = next_command()
            {
                contain(|| command(&mut driver));
            }
            if driver.is_deleted() {
                return Poll::Ready(());
            }
            driver.take_news(context);
            driver.next_phase = driver.update().map(|deadline| Sleep::until(Some(deadline)));
            if driver.next_phase.as_mut().is_some_and(|sleep| has_ended(sleep, context)) {
                context.waker().wake_by_ref();
            }
            Poll::Pending
        }));
        remote
    }

    /// Also true if the view was only emptied.
    fn is_deleted(&self) -> bool {
        self.placeholder.was_deleted()
    }

    pub(super) fn bind(&mut self, source: Option<Source<T, E, P>>) {
        self.pacing.reset();
        (self.stale, self.cooldown) = (true, None);
        self.show(false, Child::None);
        self.value.clear();
        self.binding = source.map(|source| Binding {
            changes: source.value.changes(),
            state: source.value.snapshot(),
            presented: None,
            source,
        });
    }

    pub(super) fn set_refresh_interval(&mut self, interval: Duration) {
        (self.refresh_interval, self.cooldown) = (interval, None);
    }

    fn retry(&mut self) {
        self.binding.iter().flat_map(|binding| &binding.source.retry).for_each(|retry| retry());
    }

    /// Goes through the value, since the run on the screen may just have been superseded.
    fn stop(&mut self) {
        if self.binding.as_ref().is_some_and(|binding| binding.source.value.request_stop()) {
            self.busy.refresh();
        }
    }

    fn take_news(&mut self, context: &mut Context<'_>) {
        let Some(binding) = &mut self.binding else { return };
        if self.cooldown.as_mut().is_some_and(|sleep| !has_ended(sleep, context)) {
            return;
        }
        self.cooldown = None;
        if let Poll::Ready(Some(state)) = Pin::new(&mut binding.changes).poll_next(context) {
            self.stale |= state.version() != binding.state.version();
            binding.state = state;
            if !self.refresh_interval.is_zero() {
                self.cooldown = Some(Sleep::new(self.refresh_interval));
            }
            context.waker().wake_by_ref();
        }
    }

    /// Brings the children up to date, and returns when time alone will outdate them.
    fn update(&mut self) -> Option<Instant> {
        let state = self.binding.as_ref().map(|binding| binding.state.clone());
        let running = state.as_ref().is_some_and(|state| state.progress().is_some());
        let (phase, deadline) = self.pacing.advance(running, Instant::now());
        if self.stale || phase != self.phase {
            (self.stale, self.phase) = (false, phase);
            match self.render(state.as_ref()) {
                _ if self.is_deleted() => {}
                Ok(Some((value, child))) => self.show(value, child),
                Ok(None) => {}
                Err(panic) => {
                    self.failure.set(&format!("This could not be shown: {panic}"), false);
                    self.show(false, Child::Failure);
                }
            }
        }
        deadline
    }

    /// Prepares the children for `state`. Returns whether the value shows and which other child
    /// does, or `None` to leave the view as it is. The error is the message of the user's panic.
    fn render(
        &mut self,
        state: Option<&Snapshot<T, E, P>>,
    ) -> Result<Option<(bool, Child)>, String> {
        let Some(state) = state else {
            let custom = fill(&mut self.custom, &mut self.render_unbound, &())?;
            return Ok(Some((false, custom.unwrap_or(Child::Placeholder))));
        };
        Ok(match (self.phase, state.state()) {
            (Phase::Settled, State::Value(_)) => Some((self.present(state)?, Child::None)),
            (Phase::Settled, State::Error(error)) => Some((false, self.render_error(error)?)),
            (Phase::Busy, State::InProgress(progress)) => {
                let value = self.keep_last_value && self.present(state)?;
                let custom = fill(&mut self.custom, &mut self.render_progress, progress)?;
                if custom.is_none() {
                    self.busy.follow(progress.as_ref());
                }
                Some((value, custom.unwrap_or(Child::Busy)))
            }
            _ => None,
        })
    }

    fn render_error(&mut self, error: &E) -> Result<Child, String> {
        if let Some(custom) = fill(&mut self.custom, &mut self.render_error, error)? {
            return Ok(custom);
        }
        let can_retry = self.binding.as_ref().is_some_and(|it| it.source.retry.is_some());
        self.failure.set(&catch(|| printable(error))?, can_retry);
        Ok(Child::Failure)
    }

    /// Puts the last good value in its child, unless it is there already. `false` if there is none.
    fn present(&mut self, state: &Snapshot<T, E, P>) -> Result<bool, String> {
        let (Some(binding), Some(value)) = (&mut self.binding, state.last_value()) else {
            return Ok(false);
        };
        let presented = binding.presented.take();
        if !presented.as_ref().and_then(Snapshot::last_value).is_some_and(|it| ptr::eq(it, value)) {
            self.value.fill(&mut self.render_value, value)?;
        }
        binding.presented = Some(state.clone());
        Ok(true)
    }

    fn show(&mut self, value: bool, child: Child) {
        let focus = &self.stage.focus;
        focus.set_visible(&mut self.value.group, value);
        focus.set_visible(&mut self.custom.group, child == Child::Custom);
        focus.set_visible(&mut *self.placeholder, child == Child::Placeholder);
        focus.set_visible(&mut self.failure.group.clone(), child == Child::Failure);
        focus.set_visible(&mut self.busy.group.clone(), child == Child::Busy);
        if child != Child::Custom {
            self.custom.clear();
        }
        if child != Child::Busy {
            self.busy.let_go();
        }
        if !value && let Some(binding) = &mut self.binding {
            binding.presented = None;
        }
        self.stage.arrange();
        self.stage.visible_children().iter_mut().for_each(|child| focus.offer(child));
        layout::repaint(&self.group);
    }
}

/// Fills `slot` with the user's child for this case, if there is one.
fn fill<X>(
    slot: &mut Slot,
    render: &mut Option<Render<X>>,
    subject: &X,
) -> Result<Option<Child>, String> {
    render.as_mut().map(|render| slot.fill(render, subject).map(|()| Child::Custom)).transpose()
}

fn has_ended(sleep: &mut Sleep, context: &mut Context<'_>) -> bool {
    Pin::new(sleep).poll(context).is_ready()
}
