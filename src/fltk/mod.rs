//! FLTK widgets that draw an async value.
