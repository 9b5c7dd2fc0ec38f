//! `txhost new` embeds the templates, and the compiler alone does not notice a new file there.

fn main() {
    println!("cargo::rerun-if-changed=templates");
}
