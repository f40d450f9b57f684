// The browser's half of the page: moving between steps, sending forms, and moving files.
"use strict";

const token = new URLSearchParams(location.search).get("token");
const byId = (id) => document.getElementById(id);
const send = (name, value) => Shiny.setInputValue(name, value, { priority: "event" });
const address = (path, more = {}) => `${path}?${new URLSearchParams({ token, ...more })}`;
const ofVisit = (path, more) => address(`visits/${Shiny.shinyapp.config.sessionId}/${path}`, more);
const on = (type, selector, act) =>
  document.addEventListener(type, (event) => {
    const element = event.target.closest?.(selector);
    if (element) act(element, event);
  });

// Each form is sent whole, so Shiny need not also send every field by itself.
Shiny.inputBindings.getBindings = () => [];
Shiny.createSocket = () => {
  const socket = new WebSocket(address(`ws://${location.host}/websocket/`));
  socket.binaryType = "arraybuffer";
  return socket;
};

// Steps

function go(id) {
  const target = byId(id);
  const step = target.closest(".step");
  for (const each of document.querySelectorAll(".step")) each.hidden = each !== step;
  for (const button of document.querySelectorAll("nav button")) {
    button.ariaCurrent = button.dataset.go === step.id ? "step" : null;
  }
  target.focus({ preventScroll: true });
  if (target === step) scrollTo(0, 0);
  else target.scrollIntoView();
}

on("click", "[data-go]", (button) => go(button.dataset.go));
// The message comes just before the element's content.
Shiny.addCustomMessageHandler("go", ({ to }) => {
  if (byId(to).matches(".step")) go(to);
  else $(byId(to)).one("shiny:value", () => setTimeout(go, 50, to));
});
$(document).on("shiny:sessioninitialized", () => document.body.classList.add("connected"));
$(document).on("shiny:disconnected", () => (byId("ended").hidden = false));
addEventListener("beforeunload", (event) => {
  if (document.querySelector(".opened") && byId("ended").hidden) event.preventDefault();
});

// Forms

const submit = (form, button) => send(form.dataset.send, Object.fromEntries(new FormData(form, button)));

on("click", "button[data-send]", (button) => send(button.dataset.send, button.value));
on("submit", "form[data-send]", (form, event) => {
  event.preventDefault();
  submit(form, event.submitter);
  if (form.dataset.send === "pin") form.reset();
  if (form.dataset.send === "goal") {
    byId("other-goal").hidden = true;
    byId("found").scrollIntoView();
  }
  form.closest(".menu")?.removeAttribute("open");
});

on("input", "[data-send=goal]", () => (byId("other-goal").hidden = !byId("found").querySelector(".sentence")));
// These come below a long form.
$(document).on("shiny:value", "#building_status, #today_status", ({ target }) =>
  setTimeout(() => target.querySelector(".error")?.scrollIntoView({ block: "nearest" }), 50),
);

function markChanges() {
  for (const control of document.querySelectorAll(".control")) {
    control.classList.toggle("changed", control.querySelector("input").value !== control.dataset.usual);
  }
}

// A half-typed time means nothing, so text is sent when it is finished.
on("change", "[data-live] .time", (input) => submit(input.form));
on("input", "[data-live] .control input", (input) => {
  for (const twin of input.closest(".control").querySelectorAll("input")) {
    if (twin !== input) twin.value = input.value;
  }
  markChanges();
  if (!input.matches(".time")) submit(input.form);
});
$(document).on("shiny:value", "#plan_controls", () => setTimeout(markChanges, 50));

on("input", "[data-find]", (search) => {
  for (const control of search.parentElement.querySelectorAll(".control")) {
    const name = control.querySelector("bdi").textContent;
    control.hidden = !name.toLowerCase().includes(search.value.toLowerCase());
  }
});
on("input", "[data-fill]", (all) => {
  for (const input of all.form.querySelectorAll("input[name]")) input.value = all.value;
});
// A visit has an end or a length, and not both.
on("change", "[name=departure], [name=duration]", (select) => {
  const other = select.form.elements[select.name === "duration" ? "departure" : "duration"];
  if (select.value) other.value = "";
});

// Files

let batches = 0;

async function request(url, options) {
  const response = await fetch(url, options);
  if (!response.ok) throw new Error(await response.text());
  return response;
}

async function upload(files) {
  const limits = byId("files").dataset;
  const batch = ++batches;
  const outcome = { batch, encoding: byId("encoding").value.trim() };
  byId("sending").hidden = false;
  try {
    if (files.reduce((sum, file) => sum + file.size, 0) > limits.mostBytes) throw new Error(limits.tooMuch);
    for (const file of files) {
      await request(ofVisit(`uploads/${batch}`, { name: file.name }), { method: "PUT", body: file });
      if (batch !== batches) return;
    }
  } catch (error) {
    outcome.error = error.message;
  }
  if (batch !== batches) return;
  byId("sending").hidden = true;
  send("upload", outcome);
}

on("change", "#files", (input) => {
  if (input.files.length) upload([...input.files]);
  input.value = ""; // so that a mended file can be chosen again
});
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault(); // or the browser would leave the page for the file
  go("start");
  upload([...event.dataTransfer.files]);
});

on("click", "[data-download]", async (button) => {
  const status = byId("downloading");
  status.className = "working";
  status.textContent = "Preparing the file…";
  try {
    const response = await request(ofVisit(`downloads/${button.dataset.download}`));
    const link = document.createElement("a");
    link.download = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
    link.href = URL.createObjectURL(await response.blob());
    link.click();
    URL.revokeObjectURL(link.href);
    status.textContent = `${link.download} is in your downloads.`;
  } catch (error) {
    status.className = "error";
    status.textContent = `Problem: ${error.message}`;
  }
});
on("click", "[data-copy]", async (button) => {
  await navigator.clipboard.writeText(button.previousElementSibling.textContent);
  byId("downloading").textContent = "The command is copied.";
});
