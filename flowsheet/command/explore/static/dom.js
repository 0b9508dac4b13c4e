// Elements and calls. Names from the plant only ever become text nodes; HTML comes only from the report's pieces.

export const byId = (id) => document.getElementById(id);

/** Return a new element with some properties. Children that are strings become text. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Return a button that looks like a link. */
export function link(text, onclick, title = "") {
  return element("button", { className: "link", onclick, title }, text);
}

/** Call the server with an object or a file. A failure is an answer with an `error`. */
export async function call(name, request = {}) {
  const isFile = request instanceof Blob;
  try {
    const response = await fetch(`api/${name}`, {
      method: "POST",
      headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json" },
      body: isFile ? request : JSON.stringify(request),
    });
    return response.ok ? await response.json() : { error: `The request was refused (${response.status}).` };
  } catch {
    return { error: "The program has ended. Start flowsheet explore again." };
  }
}

/** Show a message under the toolbar, or none. */
export function tell(text, kind = "failure") {
  Object.assign(byId("message"), { textContent: text, hidden: !text, className: kind });
}

/** Let the browser save a text as a file. */
export function download(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** Do something when Enter is pressed in an element. */
export function onEnter(target, action) {
  target.addEventListener("keydown", (event) => event.key === "Enter" && action());
}
