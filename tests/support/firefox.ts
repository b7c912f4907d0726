import { launch } from "puppeteer-core";
import { FIREFOX, freePort } from "../../scripts/tools.ts";
import { pathOfProgram, PATIENCE_MS } from "./browser.ts";

/** Headless Firefox, with a profile of its own. Playwright drives only its own build, so this uses WebDriver BiDi. */
export function startFirefox() {
  return launch({
    browser: "firefox",
    executablePath: pathOfProgram(FIREFOX),
    timeout: PATIENCE_MS,
    extraPrefsFirefox: {
      "media.autoplay.default": 0,
      // It reaches for no host but this one: all but loopback goes to a proxy on a closed port.
      "network.proxy.type": 1,
      "network.proxy.socks": "127.0.0.1",
      "network.proxy.socks_port": freePort(),
      "network.proxy.socks_remote_dns": true,
      "network.proxy.failover_direct": false,
      "network.proxy.allow_bypass": false,
      "network.dns.disabled": true,
    },
  });
}
