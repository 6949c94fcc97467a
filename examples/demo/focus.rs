//! The keyboard focus: a ring round the control that has it, and a Tab that goes round.

use fltk::app;
use fltk::draw::{self, LineStyle};
use fltk::enums::{Color, Event, Key};
use fltk::prelude::*;
use fltk::widget::Widget;
use fltk::window::Window;

use crate::theme::{self, Bounds};

const RING: Color = Color::from_hex(0xE08A00);

/// Has `window` draw the ring over its children, so that no control needs to.
pub fn show_in(window: &mut Window) {
    window.draw(|window| {
        if let Some((x, y, w, h)) = focused(window) {
            draw::set_draw_color(RING);
            draw::set_line_style(LineStyle::Solid, 2);
            draw::draw_rounded_rect(x + 1, y + 1, w - 2, h - 2, 5);
            draw::set_line_style(LineStyle::Solid, 0);
        }
    });
    let (mut window, mut last) = (window.clone(), None);
    app::add_check(move |_| {
        let now = focused(&window);
        if now != last {
            last = now;
            window.redraw();
        }
    });
}

/// Has Tab go from the last control to the first, and Shift+Tab back. FLTK does that only if the two
/// are in different children of the window. A Tab that no widget took comes back as a shortcut.
pub fn wrap_round_in(window: &mut Window) {
    window.handle(|window, event| {
        event == Event::Shortcut && app::event_key() == Key::Tab && window.take_focus().is_ok()
    });
}

fn focused(window: &Window) -> Option<Bounds> {
    let widget: Widget = app::focus()?.as_base_widget();
    (widget.inside(window) && !widget.is_same(window)).then(|| theme::bounds(&widget))
}
