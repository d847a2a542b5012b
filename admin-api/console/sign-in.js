import { asProblem, signIn } from "./api.js";
import { element } from "./dom.js";
import { form, input, labelled } from "./widgets.js";

/** @param {() => void} signedIn */
export function signInForm(signedIn) {
  const user = input({ name: "user", placeholder: "default", autocomplete: "username", autocapitalize: "none" });
  const password = input({ name: "password", type: "password", autocomplete: "current-password" });
  const failure = element("p", { role: "alert", class: "error" });
  async function submit() {
    failure.replaceChildren();
    try {
      await signIn({ user: user.value || "default", password: password.value });
      signedIn();
    } catch (error) {
      failure.replaceChildren(asProblem(error).message);
      password.select();
    }
  }
  return form(
    { class: "card sign-in" },
    submit,
    element("h1", {}, "Sign in"),
    element("p", { class: "muted" }, "As one of this server's ACL users. The password is kept until this tab closes."),
    labelled("User", user),
    labelled("Password", password),
    failure,
    element("button", { class: "primary" }, "Sign in"),
  );
}
