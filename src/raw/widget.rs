//! The functions through which FLTK calls a widget's code.

use std::ffi::{c_char, c_int, c_void};

use fltk::prelude::WidgetExt;
use fltk::widget::Widget;
use fltk_sys::menu;

use super::stack::function_at;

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
/// that call its handlers. While a callback or a handler of the widget's runs, one of these is on
/// the stack, or one of the [`event_senders`].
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
        .map(function_at)
}

/// The C functions behind `handle_event`. An optimizer can inline a widget's `handle` into these,
/// and then none of its [`entry_points`] is on the stack. The OpenGL windows are left out, since they
/// need a feature of the fltk crate.
pub(crate) fn event_senders() -> impl Iterator<Item = usize> {
    macro_rules! addresses {
        ($($module:ident: $($function:ident)*;)*) => {
            [$($(fltk_sys::$module::$function as *const ()),*),*]
        };
    }
    let senders = addresses! {
        browser: Fl_Browser_handle_event Fl_Hold_Browser_handle_event Fl_Select_Browser_handle_event
            Fl_Multi_Browser_handle_event Fl_File_Browser_handle_event
            Fl_Check_Browser_handle_event;
        button: Fl_Button_handle_event Fl_Check_Button_handle_event Fl_Radio_Button_handle_event
            Fl_Toggle_Button_handle_event Fl_Round_Button_handle_event
            Fl_Radio_Round_Button_handle_event Fl_Radio_Light_Button_handle_event
            Fl_Light_Button_handle_event Fl_Repeat_Button_handle_event Fl_Return_Button_handle_event
            Fl_Shortcut_Button_handle_event;
        frame: Fl_Box_handle_event;
        group: Fl_Group_handle_event Fl_Overlay_Group_handle_event Fl_Pack_handle_event
            Fl_Scroll_handle_event Fl_Tabs_handle_event Fl_Tile_handle_event Fl_Wizard_handle_event
            Fl_Color_Chooser_handle_event Fl_Flex_handle_event Fl_Grid_handle_event;
        input: Fl_Input_handle_event Fl_Int_Input_handle_event Fl_Float_Input_handle_event
            Fl_Multiline_Input_handle_event Fl_Secret_Input_handle_event Fl_File_Input_handle_event
            Fl_Output_handle_event Fl_Multiline_Output_handle_event;
        menu: Fl_Menu_Bar_handle_event Fl_Menu_Button_handle_event Fl_Choice_handle_event
            Fl_Sys_Menu_Bar_handle_event;
        misc: Fl_Spinner_handle_event Fl_Clock_handle_event Fl_Chart_handle_event
            Fl_Progress_handle_event Fl_Help_View_handle_event Fl_Input_Choice_handle_event;
        table: Fl_Table_handle_event Fl_Table_Row_handle_event;
        term: Fl_Terminal_handle_event;
        text: Fl_Text_Display_handle_event Fl_Text_Editor_handle_event
            Fl_Simple_Terminal_handle_event;
        tree: Fl_Tree_handle_event;
        valuator: Fl_Slider_handle_event Fl_Nice_Slider_handle_event Fl_Counter_handle_event
            Fl_Simple_Counter_handle_event Fl_Dial_handle_event Fl_Line_Dial_handle_event
            Fl_Roller_handle_event Fl_Scrollbar_handle_event Fl_Value_Slider_handle_event
            Fl_Adjuster_handle_event Fl_Value_Input_handle_event Fl_Value_Output_handle_event
            Fl_Fill_Slider_handle_event Fl_Fill_Dial_handle_event Fl_Hor_Slider_handle_event
            Fl_Hor_Fill_Slider_handle_event Fl_Hor_Nice_Slider_handle_event
            Fl_Hor_Value_Slider_handle_event;
        widget: Fl_Widget_handle_event;
        window: Fl_Window_handle_event Fl_Single_Window_handle_event Fl_Double_Window_handle_event
            Fl_Menu_Window_handle_event Fl_Overlay_Window_handle_event;
    };
    senders.into_iter().map(|sender| function_at(sender.addr()))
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
