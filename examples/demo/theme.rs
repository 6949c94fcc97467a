//! The palette, and the boxes that replace FLTK's own.

use fltk::enums::{Align, Color, Font, FrameType};
use fltk::misc::Tooltip;
use fltk::prelude::*;
use fltk::{app, draw};

pub const NIGHT: Color = Color::from_hex(0x1E293B);
pub const MUTED_ON_NIGHT: Color = Color::from_hex(0xA8B3C5);
pub const ACCENT_ON_NIGHT: Color = Color::from_hex(0x7FA8F5);
pub const PAGE: Color = Color::from_hex(0xF3F5F9);
pub const LINE: Color = Color::from_hex(0xD5DBE5);
pub const MUTED: Color = Color::from_hex(0x5F6C80);
pub const ACCENT: Color = Color::from_hex(0x3568D4);
pub const GREEN: Color = Color::from_hex(0x23875B);
pub const AMBER: Color = Color::from_hex(0xB9700F);
pub const RED: Color = Color::from_hex(0xCF4A44);

/// A rounded box with an outline.
pub const CARD: FrameType = FrameType::UpBox;

pub type Bounds = (i32, i32, i32, i32);

/// The library's widgets follow these colours and boxes, as FLTK's own do.
pub fn apply() {
    for (role, color) in [
        (Color::Background, Color::White),
        (Color::Background2, Color::White),
        (Color::Foreground, NIGHT),
        (Color::Selection, ACCENT),
        (Color::Dark2, PAGE),
    ] {
        let (red, green, blue) = color.to_rgb();
        app::set_color(role, red, green, blue);
    }
    app::set_frame_type_cb(FrameType::UpBox, outlined, 2, 2, 4, 4);
    app::set_frame_type_cb(FrameType::DownBox, outlined, 8, 3, 16, 6);
    app::set_font_size(14);
    app::set_menu_linespacing(12);
    app::set_scrollbar_size(14);
    Tooltip::set_color(Color::White);
}

fn outlined(x: i32, y: i32, w: i32, h: i32, fill: Color) {
    rounded((x, y, w, h), 6, LINE);
    rounded((x + 1, y + 1, w - 2, h - 2), 5, fill);
}

pub fn rounded((x, y, w, h): Bounds, radius: i32, color: Color) {
    draw::set_draw_color(color);
    draw::draw_rounded_rectf(x, y, w, h, radius);
}

/// A pale shade of `color`.
pub fn tint(color: Color) -> Color {
    Color::color_average(color, Color::White, 0.13)
}

/// Draws a label of the demo's own. Text from outside goes in a `Text`, which knows no markup.
pub fn write(label: &str, ink: Color, (x, y, w, h): Bounds, align: Align) {
    draw::set_font(Font::Helvetica, app::font_size());
    draw::set_draw_color(ink);
    draw::draw_text2(label, x, y, w, h, align);
}

pub fn bounds(widget: &impl WidgetExt) -> Bounds {
    (widget.x(), widget.y(), widget.w(), widget.h())
}
