//! Chromium, through chromedriver's WebDriver port. Screenshots go to `target/tmp/screenshots/`.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::support::{Running, World, eventually, free_port};

pub struct Browser {
    session: String,
    http: reqwest::blocking::Client,
    _driver: Running,
}

pub fn keep_picture(name: &str, png: &[u8]) {
    let folder = concat!(env!("CARGO_TARGET_TMPDIR"), "/screenshots");
    std::fs::create_dir_all(folder).unwrap();
    std::fs::write(format!("{folder}/{name}.png"), png).unwrap();
}

fn script(expression: &str) -> Value {
    json!({"script": format!("return {expression}"), "args": []})
}

impl Browser {
    pub fn new(world: &World) -> Self {
        let port = free_port();
        let http = reqwest::blocking::Client::builder()
            .no_proxy()
            .timeout(std::time::Duration::from_secs(120))
            .build()
            .unwrap();
        let driver = Running(
            world
                .program("chromedriver")
                .args([&format!("--port={port}"), "--silent"])
                .spawn()
                .expect("chromedriver"),
        );
        let mut browser =
            Self { session: format!("http://127.0.0.1:{port}"), http, _driver: driver };
        eventually("chromedriver listens", || {
            browser.http.get(format!("{}/status", browser.session)).send().is_ok()
        });
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --no-proxy-server \
                     --disable-background-networking --disable-component-update --disable-sync \
                     --window-size=1200,1000";
        let mut args: Vec<_> = flags.split(' ').collect();
        args.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*");
        args.extend(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
        let wanted = json!({
            "acceptInsecureCerts": true,
            "goog:chromeOptions": {"args": args},
            "goog:loggingPrefs": {"browser": "ALL"},
        });
        let id =
            browser.call("session", json!({"capabilities": {"alwaysMatch": wanted}}))["sessionId"]
                .as_str()
                .unwrap()
                .to_owned();
        browser.session += &format!("/session/{id}");
        browser
    }

    #[track_caller]
    pub fn call(&self, command: &str, body: Value) -> Value {
        let value = self.try_call(command, body);
        assert!(value.get("error").is_none(), "{command}: {value}");
        value
    }

    /// Gives the driver's answer, which may be an error.
    fn try_call(&self, command: &str, body: Value) -> Value {
        let url = format!("{}/{command}", self.session);
        let request = if body.is_null() {
            self.http.get(url)
        } else {
            self.http.post(url).body(body.to_string())
        };
        let answer = request.send().unwrap().text().unwrap();
        serde_json::from_str::<Value>(&answer).unwrap()["value"].take()
    }

    pub fn open(&self, url: &str) {
        self.call("url", json!({"url": url}));
    }

    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.call("execute/sync", script(expression))
    }

    #[track_caller]
    pub fn fill(&self, selector: &str, text: &str) {
        self.call(&format!("{}/value", self.element(selector)), json!({"text": text}));
    }

    /// Clicks a link or a form's button, and waits for the page that it leads to. WebDriver's own
    /// click may return before a form is sent, and the next step would then act on the old page.
    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.evaluate("document.isBeingLeft = true");
        self.click_and_go_on(selector);
        let is_new_page = "!document.isBeingLeft && document.readyState === 'complete'";
        // Between two pages the driver may answer with an error, which means "not yet".
        eventually(&format!("{selector:?} leads to a new page"), || {
            self.try_call("execute/sync", script(is_new_page)) == true
        });
    }

    /// Opens the first `<details>` that `selector` finds.
    #[track_caller]
    pub fn unfold(&self, selector: &str) {
        self.click_and_go_on(&format!("{selector} > summary"));
    }

    #[track_caller]
    pub fn shows(&self, words: &str) {
        eventually(&format!("the page shows {words:?}"), || {
            self.evaluate("document.body?.innerText ?? ''").as_str().unwrap().contains(words)
        });
    }

    /// Also checks that no markup of a user's took effect, and that nothing broke the page's
    /// policy.
    pub fn screenshot(&self, name: &str) {
        assert_eq!(self.evaluate("document.querySelectorAll('script, img, marquee').length"), 0);
        let complaints = self.call("se/log", json!({"type": "browser"})).to_string();
        assert!(!complaints.contains("Content Security Policy"), "{complaints}");
        keep_picture(
            name,
            &BASE64_STANDARD
                .decode(self.call("screenshot", Value::Null).as_str().unwrap())
                .unwrap(),
        );
    }

    /// Takes a screenshot at a desk's width and at a phone's, where nothing may stick out sideways.
    pub fn screenshots(&self, name: &str) {
        let phone = json!({"width": 360, "height": 1500, "deviceScaleFactor": 1, "mobile": true});
        self.emulate("setDeviceMetricsOverride", phone);
        assert_eq!(self.evaluate("document.documentElement.scrollWidth"), 360, "{name}");
        self.screenshot(&format!("{name}-phone"));
        self.emulate("clearDeviceMetricsOverride", json!({}));
        self.screenshot(name);
    }

    fn emulate(&self, command: &str, parameters: Value) {
        let body = json!({"cmd": format!("Emulation.{command}"), "params": parameters});
        self.call("goog/cdp/execute", body);
    }

    #[track_caller]
    fn click_and_go_on(&self, selector: &str) {
        self.call(&format!("{}/click", self.element(selector)), json!({}));
    }

    #[track_caller]
    fn element(&self, selector: &str) -> String {
        let found = self.call("element", json!({"using": "css selector", "value": selector}));
        format!("element/{}", found.as_object().unwrap().values().next().unwrap().as_str().unwrap())
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.http.delete(&self.session).send();
    }
}

pub const MARKUP: &str =
    "<script>alert(1)</script><img src=x onerror=alert(2)>\n\"></td><marquee>{{ 7*7 }} &amp; Zoë";

#[test]
fn a_click_waits_for_a_page_that_is_slow_to_come() {
    let world = World::new();
    let late_form = "<form action='second.html' \
                     onsubmit='setTimeout(() => this.submit(), 1000); return false'>\
                     <button>Send</button></form>";
    world.write("first.html", late_form);
    world.write("second.html", "<title>Second</title>");
    let browser = Browser::new(&world);
    browser.open(&format!("file://{}", world.path("first.html").display()));

    browser.click("button");

    assert_eq!(browser.evaluate("document.title"), "Second");
}
