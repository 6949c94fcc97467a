//! The built-in child for a run in progress.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use fltk::button::Button;
use fltk::enums::Align;
use fltk::group::Group;
use fltk::prelude::*;

use super::focus::Focus;
use super::indicator::{FRAME_TIME, Indicator, Reading};
use super::layout::{self, Area, BUTTON_HEIGHT, BUTTON_WIDTH, COLUMN_HEIGHT, GAP};
use super::{Look, Text, observe_local};
use crate::{Progress, Subscription};

const MAX_WIDTH: i32 = 380;
const LINE_HEIGHT: i32 = 22;

pub(super) struct Busy {
    pub(super) group: Group,
    indicator: Indicator,
    message: Text,
    status: Text,
    pause: Button,
    stop: Button,
    focus: Focus,
    pub(super) look: Cell<Look>,
    pub(super) pausable: Cell<bool>,
    arrangement: Cell<Option<[Area; 3]>>,
    run: RefCell<Option<(Progress, Subscription)>>,
}

impl Busy {
    pub(super) fn new(focus: &Focus, on_stop: impl Fn() + 'static) -> Rc<Self> {
        let mut group = layout::panel();
        let this = Rc::new(Self {
            group: group.clone(),
            indicator: Indicator::new(),
            message: Text::new(""),
            status: Text::new(""),
            pause: layout::button("Pause"),
            stop: layout::button("Stop"),
            focus: focus.clone(),
            look: Cell::default(),
            pausable: Cell::new(true),
            arrangement: Cell::new(None),
            run: RefCell::new(None),
        });
        group.end();
        focus.watch(&mut group);
        layout::on_resize(&mut group, &this, Self::arrange);
        this.status.clone().set_label_color(layout::muted());
        this.stop.clone().set_callback(move |_| on_stop());
        let weak = Rc::downgrade(&this);
        this.pause.clone().set_callback(move |_| weak.upgrade().iter().for_each(|it| it.toggle()));
        this
    }

    /// Shows `progress` and keeps up with it.
    pub(super) fn follow(self: &Rc<Self>, progress: &Progress) {
        if !self.progress().is_some_and(|followed| followed.is_same(progress)) {
            let weak = Rc::downgrade(self);
            let ticks = observe_local(progress, FRAME_TIME, move |_| {
                weak.upgrade().iter().for_each(|this| this.refresh());
            });
            self.run.replace(Some((progress.clone(), ticks)));
        }
        self.refresh();
    }

    pub(super) fn let_go(&self) {
        self.run.take();
    }

    fn progress(&self) -> Option<Progress> {
        self.run.borrow().as_ref().map(|(progress, _)| progress.clone())
    }

    fn toggle(&self) {
        match self.progress() {
            Some(progress) if progress.is_suspend_requested() => progress.resume(),
            Some(progress) => progress.suspend(),
            None => {}
        }
        self.refresh();
    }

    pub(super) fn refresh(&self) {
        let Some(progress) = self.progress().filter(|_| !self.group.was_deleted()) else { return };
        let stopping = progress.is_stop_requested() && !progress.is_rerun_requested();
        let pausing = progress.is_suspend_requested() && !stopping;
        let paused = pausing && progress.is_suspended();
        let fraction = progress.fraction();

        self.indicator.set(Reading { look: self.look.get(), fraction, paused });
        self.message.clone().set_text(progress.message());
        self.status.clone().set_text(match fraction.map(percent) {
            _ if stopping => "Stopping…".to_owned(),
            Some(percent) if paused => format!("Paused at {percent}%"),
            None if paused => "Paused".to_owned(),
            _ if pausing => "Pausing…".to_owned(),
            Some(percent) => format!("{percent}%"),
            None => String::new(),
        });

        let (mut pause, mut stop) = (self.pause.clone(), self.stop.clone());
        let label = if pausing { "Resume" } else { "Pause" };
        if pause.label() != label {
            pause.set_label(label);
        }
        self.focus.set_visible(&mut pause, self.pausable.get());
        self.focus.set_visible(&mut stop, progress.is_stoppable());
        for mut button in [pause, stop] {
            if stopping {
                self.focus.vacate(&button);
                button.deactivate();
            } else {
                button.activate();
            }
        }
        self.focus.offer(&mut self.group.clone());
        self.arrange();
    }

    fn arrange(&self) {
        let area = Area::of(&self.group);
        let mut buttons = vec![self.pause.clone(), self.stop.clone()];
        buttons.retain(Button::visible);
        let row_width = (buttons.len() as i32 * (BUTTON_WIDTH + GAP) - GAP).max(0);
        let in_column = area.h >= COLUMN_HEIGHT;
        let [indicator, message, status, row] = if in_column {
            self.column(area.inset(GAP, GAP), row_width > 0)
        } else {
            self.row(area.inset(GAP, 0), row_width)
        };

        let mut row = row.centre(row_width, BUTTON_HEIGHT);
        let (mut message_text, mut status_text) = (self.message.clone(), self.status.clone());
        let align = |in_row| Align::Inside | if in_column { Align::Center } else { in_row };
        message_text.set_align(align(Align::Left));
        status_text.set_align(align(Align::Right));
        if self.arrangement.replace(Some([indicator, message, row]))
            != Some([indicator, message, row])
        {
            layout::repaint(&self.group);
        }
        indicator.place(&mut self.indicator.frame.clone());
        message.place(&mut *message_text);
        status.place(&mut *status_text);
        buttons.iter_mut().for_each(|button| row.take_left(BUTTON_WIDTH).place(button));
    }

    fn column(&self, area: Area, has_buttons: bool) -> [Area; 4] {
        let picture = if self.look.get() == Look::Bar { 16 } else { 56 };
        let buttons = if has_buttons { BUTTON_HEIGHT } else { 0 };
        let others = picture + LINE_HEIGHT + buttons + 2 * GAP;
        let limit = (area.h - others).min(3 * LINE_HEIGHT);
        let message = self.message.height_for(area.w.min(MAX_WIDTH), limit);
        let mut rest = area.centre(MAX_WIDTH, others + message);
        [
            rest.take_top(picture, GAP),
            rest.take_top(message, 0),
            rest.take_top(LINE_HEIGHT, GAP),
            rest,
        ]
    }

    fn row(&self, area: Area, buttons: i32) -> [Area; 4] {
        let mut rest = area.centre(area.w, BUTTON_HEIGHT);
        let buttons = rest.take_right(buttons);
        let status = rest.take_right((rest.w / 3).min(120));
        let picture = if self.look.get() == Look::Bar { rest.w / 3 } else { BUTTON_HEIGHT };
        [rest.take_left(picture), rest, status, buttons]
    }
}

/// Rounded, except that unfinished work is never at 100.
fn percent(fraction: f32) -> u32 {
    ((fraction * 100.0).round() as u32).min(if fraction < 1.0 { 99 } else { 100 })
}
