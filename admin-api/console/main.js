// The frame around the pages: the menu, the server's state, and which page the address names.

import { asProblem, credentials, forgetCredentials, get, session } from "./api.js";
import { box, element, fill, span } from "./dom.js";
import { poll } from "./live.js";
import { PAGES } from "./pages.js";
import { signInForm } from "./sign-in.js";
import { themeToggle } from "./theme.js";
import { badge, button } from "./widgets.js";

const PROBE_MS = 2000;

const main = element("main", { tabindex: -1 });
const links = PAGES.map(({ path, title }) => element("a", { href: `#/${path}` }, title));
const [health, account] = [element("div", { role: "status", "aria-label": "Server state" }), box("account")];
let visit = new AbortController();
/** @type {string | null} Null while the sign-in form shows. */
let shownPath = null;

function address() {
  const [, path, query] = /^#?\/?([^?]*)\??(.*)$/s.exec(location.hash) ?? [];
  return { path: path || PAGES[0].path, query: new URLSearchParams(query) };
}

/** Ends the page that shows. @param {string | null} path @param {string} title */
function turnTo(path, title) {
  visit.abort();
  [visit, shownPath] = [new AbortController(), path];
  document.title = `${title} · keelkv ${location.host}`;
  links.forEach((link, index) => (link.ariaCurrent = PAGES[index].path === path ? "page" : null));
  const user = credentials()?.user;
  if (user)
    account.replaceChildren(span("muted", "Signed in as ", element("strong", {}, user)), button("Sign out", signOut));
  else account.replaceChildren(path === null ? "" : button("Sign in", showSignIn));
}

function showPage() {
  const { path } = address();
  const page = PAGES.find((known) => known.path === path);
  const title = page?.title ?? "No such page";
  turnTo(path, title);
  const [{ signal }, tools] = [visit, box("toolbar")];
  const content = page?.open({
    signal,
    tools,
    query: () => address().query,
    onQuery: (listener) => addEventListener("hashchange", () => address().path === path && listener(), { signal }),
  });
  const header = element("header", {}, element("h1", {}, title), tools);
  main.replaceChildren(header, box("stack", content ?? box("placeholder", "Choose one from the menu.")));
}

function enterPage() {
  showPage();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
}

function showSignIn() {
  turnTo(null, "Sign in");
  main.replaceChildren(signInForm(enterPage));
  main.querySelector("input")?.focus();
}

/** Loading the console anew drops all that the user has seen or typed. */
function signOut() {
  forgetCredentials();
  location.reload();
}

/** @param {AbortSignal} signal */
async function probe(signal) {
  try {
    await get("readyz", { signal });
    fill(health, badge("Ready", "good"));
  } catch (error) {
    fill(health, asProblem(error).status === 503 ? badge("Not ready", "warning") : badge("Unreachable", "bad"));
  }
  return PROBE_MS;
}

function sidebar() {
  const menu = PAGES.flatMap(({ group }, index) => [
    group !== PAGES[index - 1]?.group && span("group", group),
    links[index],
  ]);
  const logo = element("img", { src: "console/icon.svg", alt: "", width: 22, height: 22 });
  return element(
    "aside",
    {},
    box("brand", logo, element("strong", {}, "keelkv"), health),
    element("nav", { "aria-label": "Pages" }, menu),
    box("settings", account, themeToggle()),
  );
}

document.body.append(
  button("Skip to the page", () => main.focus(), { class: "skip" }),
  sidebar(),
  main,
);
addEventListener("hashchange", () => address().path !== shownPath && enterPage());
session.addEventListener("unauthenticated", () => {
  forgetCredentials();
  if (shownPath !== null) showSignIn();
});
poll(new AbortController().signal, probe);
showPage();
