// This is the script of the Worker's sign-in pages. A form with `data-api` is sent to that path as
// JSON. The response's `step` names the next section, whose `data-show` elements get its fields.
import { refreshCookies } from "../api/cookies.ts";
import { provePasskey } from "./passkeys.ts";

interface Answer extends Record<string, unknown> {
  step?: string;
  next?: string;
  error?: { message: string };
}

async function post(path: string, body: object): Promise<Answer> {
  const send = (): Promise<Response> => fetch(path, { method: "POST", body: JSON.stringify(body) });
  let response = await send();
  const mayBeStale = response.status === 401 && !path.startsWith("/api/auth/");
  if (mayBeStale && (await refreshCookies())) response = await send();
  const answer: Answer = await response.json();
  if (answer.error) throw new Error(answer.error.message);
  return answer;
}

/** Returns whether the page has a section for that step. */
function show(step: string, answer: Answer): boolean {
  const next = document.getElementById(step);
  if (!next) return false;
  for (const section of document.querySelectorAll("section")) section.hidden = section !== next;
  for (const place of next.querySelectorAll<HTMLElement>("[data-show]")) {
    const text = [answer[place.dataset.show ?? ""]].flat().join("\n");
    if (place instanceof HTMLImageElement) place.src = text;
    else place.textContent = text;
  }
  next.querySelector<HTMLElement>("input, button")?.focus();
  return true;
}

const secretInputs = document.querySelectorAll<HTMLInputElement>("[data-secret]");

/** A sign-in page has the address of the wanted page, so it reloads. A link's page goes home. */
const goOn = (): void => (secretInputs.length > 0 ? location.replace("/") : location.reload());

async function submit(
  form: HTMLFormElement,
  path: string,
  button: HTMLElement | null,
): Promise<void> {
  const fields = [...new FormData(form, button)].filter(([, value]) => value !== "");
  const say = (text: string): void => form.querySelector("[role=alert]")?.replaceChildren(text);
  say("");
  button?.toggleAttribute("disabled", true);
  try {
    const proof =
      "passkey" in form.dataset && (await provePasskey(await post(`${path}/options`, {})));
    const answer = await post(path, { ...Object.fromEntries(fields), ...proof });
    if (answer.next) location.assign(answer.next);
    else if (!answer.step || !show(answer.step, answer)) goOn();
  } catch (error) {
    say(error instanceof Error ? error.message : String(error));
  }
  button?.toggleAttribute("disabled", false);
}

document.addEventListener("submit", (event) => {
  const { target: form, submitter } = event;
  if (!(form instanceof HTMLFormElement && form.dataset.api)) return;
  event.preventDefault();
  void submit(form, form.dataset.api, submitter);
});
document.querySelector("[data-go-on]")?.addEventListener("click", goOn);

for (const input of secretInputs) input.value = location.hash.slice(1);
if (location.hash) history.replaceState(null, "", location.pathname + location.search);

document.querySelector<HTMLElement>("[data-at-once] button")?.click();

if (document.getElementById("resuming")) {
  if (await refreshCookies().catch(() => false)) location.reload();
  else show("start", {});
}
