//! curl, as the judge of URLs, redirects and proxy variables.

use std::process::Command;

/// A command with none of this machine's proxy variables.
pub fn without_proxies(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new(program);
    for name in ["http_proxy", "https_proxy", "all_proxy", "no_proxy", "request_method"] {
        command.env_remove(name).env_remove(name.to_uppercase());
    }
    command
}

/// `None` unless curl 7.86 or later is installed, which reads networks in `no_proxy` and never looks
/// up a name under `.localhost`.
pub fn curl() -> Option<Command> {
    let output = Command::new("curl").arg("--version").output().ok()?;
    let version = String::from_utf8(output.stdout).ok()?;
    let numbers = version.split(' ').nth(1)?.split('.').map_while(|it| it.parse::<u32>().ok());
    numbers.ge([7, 86]).then(|| {
        let mut curl = without_proxies("curl");
        curl.args(["--disable", "--silent", "--globoff", "--location"]);
        curl
    })
}
