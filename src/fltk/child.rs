//! What a view accepts as a child.

use fltk::prelude::WidgetExt;
use fltk::widget::Widget;

use super::Text;

/// Something that can be a view's child: any FLTK widget, a [`Text`] or another
/// [`AsyncView`](super::AsyncView).
///
/// Implement it for a type of your own that holds several widgets, by returning their group.
pub trait AsWidget {
    /// A handle of the outermost widget.
    fn as_widget(&self) -> Widget;
}

impl<W: WidgetExt> AsWidget for W {
    fn as_widget(&self) -> Widget {
        self.as_base_widget()
    }
}

impl AsWidget for Text {
    fn as_widget(&self) -> Widget {
        self.as_base_widget()
    }
}
