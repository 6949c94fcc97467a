//! Chooses the shim's simulated face.

fn main() {
    println!("cargo::rustc-cfg=tercet_simulated");
    println!("cargo::rerun-if-changed=build.rs");
}
