// Light or dark: the system's choice, unless the user has made the other.

import { button } from "./widgets.js";

const STORED_AS = "keelkv-theme";
const prefersDark = matchMedia("(prefers-color-scheme: dark)");

export function themeToggle() {
  const systemTheme = () => (prefersDark.matches ? "dark" : "light");
  const otherTheme = () => ((localStorage.getItem(STORED_AS) ?? systemTheme()) === "dark" ? "light" : "dark");
  const toggle = button("", () => {
    if (otherTheme() === systemTheme()) localStorage.removeItem(STORED_AS);
    else localStorage.setItem(STORED_AS, otherTheme());
    apply();
  });
  function apply() {
    document.documentElement.style.colorScheme = localStorage.getItem(STORED_AS) ?? "";
    toggle.textContent = otherTheme() === "dark" ? "Dark theme" : "Light theme";
  }
  prefersDark.addEventListener("change", apply);
  apply();
  return toggle;
}
