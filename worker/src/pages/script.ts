/**
 * All that the pages do in the browser. A form with `data-api` is sent there as JSON. The answer's
 * `step` names the section to show next, whose `data-show` elements get the answer's fields.
 */
export const SCRIPT = String.raw`
const send = (route, body) => {
  const [method, path] = route.split(" ");
  return fetch(path, { method, headers: { "content-type": "application/json" }, body: JSON.stringify(body) });
};

// One tab at a time: a refresh cookie that is sent twice ends the session.
const refresh = () => navigator.locks.request("refresh", async () => (await send("POST /api/auth/refresh")).ok);

async function call(route, body) {
  let response = await send(route, body);
  const mayBeStale = response.status === 401 && (body.connect || !route.includes("/api/auth/"));
  if (mayBeStale && (await refresh())) response = await send(route, body);
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error.message);
  return answer;
}

async function askAuthenticator({ api, passkey }) {
  const options = await call(api + "/options", {});
  const credential = await (passkey === "create"
    ? navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(options) })
    : navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(options) }));
  return { id: credential.id, ...credential.toJSON().response };
}

function show(step, answer) {
  for (const section of document.querySelectorAll("section")) section.hidden = section !== step;
  for (const place of step.querySelectorAll("[data-show]")) {
    place[place.tagName === "IMG" ? "src" : "textContent"] = [answer[place.dataset.show]].flat().join("\n");
  }
  step.querySelector("input, button")?.focus();
}

document.addEventListener("submit", async (event) => {
  const { target: form, submitter } = event;
  if (!form.dataset.api) return;
  event.preventDefault();
  const fields = [...new FormData(form, submitter)].filter(([, value]) => value !== "");
  const alert = form.querySelector("[role=alert]");
  alert.textContent = "";
  submitter.disabled = true;
  try {
    const proof = form.dataset.passkey && (await askAuthenticator(form.dataset));
    const answer = await call(form.dataset.api, { ...Object.fromEntries(fields), ...proof });
    const step = document.getElementById(answer.step);
    if (step) show(step, answer);
    else if (answer.next) location.assign(answer.next);
    else goOn();
  } catch (error) {
    alert.textContent = error.name === "NotAllowedError" ? "No passkey was used." : error.message;
  }
  submitter.disabled = false;
});

const goOn = () => (document.querySelector("[data-secret]") ? location.replace("/account") : location.reload());
document.querySelector("[data-go-on]")?.addEventListener("click", goOn);

for (const input of document.querySelectorAll("[data-secret]")) input.value = location.hash.slice(1);
if (location.hash) history.replaceState(null, "", location.pathname + location.search);

const waiting = document.getElementById("resuming");
if (waiting) refresh().then((isBack) => (isBack ? location.reload() : show(document.getElementById("start"), {})));
`;
