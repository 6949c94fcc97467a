//! A child whose own code changes the value and then runs the event loop, as a file chooser does.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use fltk::app;
use fltk::button::Button;
use fltk::enums::{Event, Shortcut};
use fltk::group::Group;
use fltk::menu::{MenuBar, MenuFlag};
use fltk::prelude::*;
use fltk::widget::Widget;
use tercet::AsyncValue;
use tercet::fltk::{AsyncView, Text, spawn_local};

use crate::ui::{Stage, drain, prompt, until};

crate::runner::tests![
    a_callback_keeps_its_widget_however_it_was_called,
    a_handler_keeps_its_widget_however_it_was_called,
    a_menu_item_keeps_its_menu,
    a_descendant_keeps_the_child_that_it_is_in,
    a_child_keeps_the_inner_view_that_it_is_in,
    a_child_is_kept_when_its_view_is_unbound_or_deleted,
    each_of_many_nested_callbacks_keeps_its_widget,
    a_child_that_runs_no_code_goes_during_another_callback,
];

const CUSTOM: Event = Event::from_i32(100);

/// Changes what the view shows.
type Change = fn(&AsyncValue<u32>, &mut AsyncView<u32>);

/// What a closure under test captures.
#[derive(Clone)]
struct Dialog {
    value: AsyncValue<u32>,
    view: Rc<RefCell<Option<AsyncView<u32>>>>,
    change: Change,
    survived: Rc<Cell<Option<bool>>>,
}

impl Dialog {
    fn run(&self, widget: &impl WidgetExt) {
        let mut view = self.view.take().unwrap();
        (self.change)(&self.value, &mut view);
        drain();
        // `self` is in the closure: if that was freed, AddressSanitizer reports this read.
        self.survived.set(Some(!widget.was_deleted()));
    }
}

fn next_value(value: &AsyncValue<u32>, _: &mut AsyncView<u32>) {
    value.set_value(2);
}

/// Shows what `make` makes, and has `trigger` set off its widget labelled "Go". That widget must
/// leave the window, outlive its closure's call, and then be deleted.
#[track_caller]
fn check(make: fn(Dialog) -> Widget, change: Change, trigger: fn(&Stage, Widget)) {
    let value = AsyncValue::new(1);
    let dialog = Dialog { value, view: Rc::default(), change, survived: Rc::default() };
    let captured = dialog.clone();
    let (stage, view) = Stage::new(|| {
        prompt(AsyncView::new(&dialog.value, move |&n| match n {
            1 => make(captured.clone()),
            _ => Text::new(n).as_base_widget(),
        }))
    });
    dialog.view.replace(Some(view));
    stage.shows(&["Go"]);
    let widget = stage.find("Go");
    trigger(&stage, widget.clone());
    until(|| dialog.survived.get().is_some());
    assert_eq!(dialog.survived.get(), Some(true));
    assert!(!stage.labels().contains(&"Go".to_owned()));
    drain();
    assert!(widget.was_deleted());
}

fn button(dialog: Dialog) -> Widget {
    let mut button = Button::default_fill().with_label("Go");
    button.set_callback(move |button| dialog.run(button));
    button.as_base_widget()
}

fn click(stage: &Stage, _: Widget) {
    stage.click("Go");
}

fn call(_: &Stage, mut widget: Widget) {
    widget.do_callback();
}

fn a_callback_keeps_its_widget_however_it_was_called() {
    check(button, next_value, call);
    check(button, next_value, click);
    check(button, next_value, |_, mut it| _ = app::add_timeout3(0.0, move |_| it.do_callback()));
    check(button, next_value, |_, mut it| _ = spawn_local(async move { it.do_callback() }));
}

fn a_handler_keeps_its_widget_however_it_was_called() {
    fn handling<const IS_FIRST: bool>(dialog: Dialog) -> Widget {
        let mut button = Button::default_fill().with_label("Go");
        button.super_handle_first(!IS_FIRST);
        button.handle(move |button, event| {
            let is_wanted = event == CUSTOM || event == Event::Released;
            if is_wanted {
                dialog.run(button);
            }
            is_wanted
        });
        button.as_base_widget()
    }
    for make in [handling::<true>, handling::<false>] {
        check(make, next_value, click);
        check(make, next_value, |_, mut widget| _ = widget.handle_event(CUSTOM));
        // With the widget's own type, an optimized build inlines the call of its handler.
        check(make, next_value, |_, widget| {
            Button::from_dyn_widget(&widget).unwrap().handle_event(CUSTOM);
        });
        check(make, next_value, |stage, _| _ = app::handle(CUSTOM, &stage.0));
    }
}

fn a_menu_item_keeps_its_menu() {
    let menu = |dialog: Dialog| {
        let mut menu = MenuBar::default_fill().with_label("Go");
        menu.add("File/Open", Shortcut::None, MenuFlag::Normal, move |menu| dialog.run(menu));
        menu.as_base_widget()
    };
    check(menu, next_value, |_, widget| {
        let menu = MenuBar::from_dyn_widget(&widget).unwrap();
        menu.find_item("File/Open").unwrap().do_callback(&menu);
    });
}

fn a_descendant_keeps_the_child_that_it_is_in() {
    let nested = |dialog| {
        let groups = [(); 3].map(|()| Group::default_fill());
        button(dialog);
        groups.iter().rev().for_each(Group::end);
        groups[0].as_base_widget()
    };
    check(nested, next_value, call);
    check(nested, next_value, click);
}

fn a_child_keeps_the_inner_view_that_it_is_in() {
    let inner = |dialog: Dialog| {
        AsyncView::new(&AsyncValue::new(()), move |()| button(dialog.clone())).as_base_widget()
    };
    check(inner, next_value, call);
    check(inner, next_value, click);
}

fn a_child_is_kept_when_its_view_is_unbound_or_deleted() {
    check(button, |_, view| _ = view.unbind(), call);
    check(button, |_, view| _ = view.bind(&AsyncValue::new(5)), click);
    let replace_then_delete: Change = |value, view| {
        value.set_value(2);
        drain();
        app::delete_widget(Group::from(view.clone()));
    };
    check(button, replace_then_delete, call);
}

fn each_of_many_nested_callbacks_keeps_its_widget() {
    const DEPTH: usize = 20;
    let (value, buttons) = (AsyncValue::new(0), Rc::new(RefCell::new(Vec::<Button>::new())));
    let (writer, made, survivors) = (value.clone(), Rc::clone(&buttons), Rc::new(Cell::new(0)));
    let count = Rc::clone(&survivors);
    let (stage, _) = Stage::new(|| {
        prompt(AsyncView::new(&value, move |&depth| {
            let mut button = Button::default().with_label(&depth.to_string());
            made.borrow_mut().push(button.clone());
            let (writer, made, count) = (writer.clone(), Rc::clone(&made), Rc::clone(&count));
            button.set_callback(move |button| {
                writer.set_value(depth + 1);
                until(|| made.borrow().len() > depth + 1);
                if depth + 1 < DEPTH {
                    let mut next = made.borrow()[depth + 1].clone();
                    next.do_callback();
                }
                drain();
                count.set(count.get() + usize::from(!button.was_deleted()));
            });
            button
        }))
    });
    stage.shows(&["0"]);
    stage.find("0").do_callback();
    assert_eq!(survivors.get(), DEPTH);
    drain();
    assert_eq!(buttons.borrow().iter().filter(|button| button.was_deleted()).count(), DEPTH);
}

fn a_child_that_runs_no_code_goes_during_another_callback() {
    let value = AsyncValue::new(1);
    let (stage, mut button) = Stage::new(|| {
        prompt(AsyncView::new(&value, |n| Text::new(n)));
        Button::default()
    });
    stage.shows(&["1"]);
    let (first, was_deleted) = (stage.find("1"), Rc::new(Cell::new(false)));
    let verdict = Rc::clone(&was_deleted);
    button.set_callback(move |_| {
        value.set_value(2);
        drain();
        verdict.set(first.was_deleted());
    });
    button.do_callback();
    assert!(was_deleted.get());
}
