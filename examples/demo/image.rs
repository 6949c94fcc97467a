//! The Image tab: each keystroke reruns the load, and only the newest result shows.

use std::path::PathBuf;

use fltk::dialog::FileDialogType;
use fltk::enums::ColorDepth;
use fltk::frame::Frame;
use fltk::group::Flex;
use fltk::image::RgbImage;
use fltk::prelude::*;
use tercet::fltk::{AsyncView, Look};
use tercet::{AsyncValue, InputRunnable, Progress};

use crate::controls::{self, caption, card, fix, hint, row};
use crate::decode::{self, Picture};
use crate::theme;

pub fn page() -> Flex {
    let loader = InputRunnable::new(
        AsyncValue::new(None),
        PathBuf::new(),
        || Progress::new("Loading"),
        |path, progress| match path.as_os_str().is_empty() {
            true => Ok(None),
            false => decode::load(path, progress).map(Some),
        },
    );

    let introduction = "Each keystroke stops the last load and starts another. The newest wins.";
    controls::page(introduction, || {
        row(|| {
            caption("Path", 38);
            let loader = loader.clone();
            let path = controls::input("", move |path| loader.set_input(path.into()));
            controls::browse_button(path, FileDialogType::BrowseFile, "*.{png,jpg,jpeg}");
        });
        card(10, || {
            AsyncView::new(&loader, show).set_look(Look::Ring).set_keep_last_value(true);
        });
    })
}

fn show(picture: &Option<Picture>) -> Flex {
    let column = Flex::default_fill().column();
    match picture {
        Some(picture) => {
            canvas(picture);
            fix(&*hint(&format!("{} × {} pixels", picture.width, picture.height)), 24);
        }
        None => _ = hint("Type the path of a PNG or JPEG file, such as docs/demo.png"),
    }
    column.end();
    column
}

/// Draws the picture centred, and shrunk if it must be.
fn canvas(picture: &Picture) {
    let depth = ColorDepth::from_u8(picture.depth).expect("a pixel has one to four bytes");
    let mut image =
        RgbImage::new(&picture.pixels, picture.width as i32, picture.height as i32, depth)
            .expect("the decoder filled every pixel");
    Frame::default().draw(move |frame| {
        let (x, y, w, h) = theme::bounds(frame);
        image.scale(w, h, true, false);
        image.draw(x + (w - image.w()) / 2, y + (h - image.h()) / 2, image.w(), image.h());
    });
}
