//! The functions through which FLTK calls a widget's code.

use std::ffi::{c_char, c_int, c_void};

use fltk::prelude::WidgetExt;
use fltk::widget::Widget;
use fltk_sys::menu;

/// `Fl_Widget` begins its virtual functions with the destructor, `draw`, `handle`, `resize`, `show`
/// and `hide`, and has six more. The destructor takes one entry or two, by the compiler.
const VIRTUAL_FUNCTIONS: usize = 7;

/// `Fl_Menu_Item`, which is a public C struct. The fltk crate cannot read its callback.
#[repr(C)]
struct MenuItem {
    text: *const c_char,
    shortcut: c_int,
    callback: *const c_void,
}

/// The addresses of `widget`'s callback, of its menu items' callbacks, and of the virtual functions
/// that call its handlers. While any closure of the widget's runs, one of these is on the stack.
///
/// Widgets of one type share these functions.
pub(crate) fn entry_points(widget: &Widget) -> impl Iterator<Item = usize> {
    let pointer = widget.as_widget_ptr();
    // SAFETY: `as_widget_ptr` panics if the widget was deleted. `Fl_Widget` has virtual functions and
    // no base, so in every C++ ABI it begins with a pointer to a table of more than this many.
    let virtuals = unsafe { **pointer.cast::<*const [usize; VIRTUAL_FUNCTIONS]>() };
    // SAFETY: the widget is alive, as above.
    let callback = unsafe { fltk_sys::widget::Fl_Widget_callback(pointer) };
    (virtuals.into_iter())
        .chain(callback.map(|callback| callback as usize))
        .chain(item_callbacks(widget))
        // On 32-bit ARM, the lowest bit of a function pointer chooses the instruction set.
        .map(|address| if cfg!(target_arch = "arm") { address & !1 } else { address })
}

fn item_callbacks(widget: &Widget) -> Vec<usize> {
    let pointer = widget.as_widget_ptr().cast();
    macro_rules! callbacks {
        ($cast:ident, $size:ident, $at:ident) => {
            // SAFETY: the widget is alive, and the cast gives null unless it is a menu of this type.
            // A menu has `size` items, and each is an `Fl_Menu_Item`.
            unsafe {
                let menu = menu::$cast(pointer);
                let size = if menu.is_null() { 0 } else { menu::$size(menu) };
                (0..size)
                    .filter_map(move |index| menu::$at(menu, index).cast::<MenuItem>().as_ref())
                    .map(|item| item.callback.addr())
            }
        };
    }
    callbacks!(Fl_Menu_Bar_from_dyn_ptr, Fl_Menu_Bar_size, Fl_Menu_Bar_at)
        .chain(callbacks!(Fl_Menu_Button_from_dyn_ptr, Fl_Menu_Button_size, Fl_Menu_Button_at))
        .chain(callbacks!(Fl_Choice_from_dyn_ptr, Fl_Choice_size, Fl_Choice_at))
        .filter(|&callback| callback != 0)
        .collect()
}
