// Suggests titles below the search box. It follows the WAI-ARIA pattern "combobox with list autocomplete".
"use strict";
(() => {
  const PAUSE_MS = 120;
  const form = document.getElementById("search");
  const box = form.elements.q;
  const list = element("ul", { id: "suggestions", role: "listbox", "aria-label": "Suggested pages", hidden: "" });
  const status = element("span", { class: "unseen", role: "status" });
  let selected = -1;
  let timer;
  let request;

  function element(name, attributes, text = "") {
    const made = document.createElement(name);
    for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
    made.textContent = text;
    return made;
  }

  function select(position) {
    selected = position;
    [...list.children].forEach((option, index) => option.setAttribute("aria-selected", index === position));
    if (position < 0) {
      box.removeAttribute("aria-activedescendant");
    } else {
      box.setAttribute("aria-activedescendant", list.children[position].id);
      list.children[position].scrollIntoView({ block: "nearest" });
    }
  }

  function show([, titles, addresses, urls]) {
    list.replaceChildren(...titles.map((title, index) => {
      const option = element("li", { id: `suggestion-${index}`, role: "option", "data-url": urls[index] });
      option.append(element("span", { dir: "auto" }, title), element("small", {}, addresses[index]));
      return option;
    }));
    list.hidden = !titles.length;
    box.setAttribute("aria-expanded", !list.hidden);
    status.textContent = list.hidden ? "" : `${titles.length} suggested`;
    select(-1);
  }

  function cancel() {
    clearTimeout(timer);
    request?.abort();
  }

  function close() {
    cancel();
    show(["", [], [], []]);
  }

  async function ask() {
    cancel();
    request = new AbortController();
    const url = new URL(`suggest.json?${new URLSearchParams(new FormData(form))}`, form.action);
    try {
      show(await (await fetch(url, { signal: request.signal })).json());
    } catch (error) {
      if (error.name !== "AbortError") close();  // The box still searches without suggestions.
    }
  }

  box.addEventListener("input", () => {
    cancel();
    select(-1);
    if (box.value.trim()) timer = setTimeout(ask, PAUSE_MS);
    else close();
  });

  box.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const positions = list.children.length + 1;  // The box itself is one of them.
    if (event.isComposing) return;
    if (step && list.hidden) ask();
    else if (step) select((selected + 1 + step + positions) % positions - 1);
    else if (event.key === "Escape" && !list.hidden) close();
    else if (event.key === "Enter" && selected >= 0) location.assign(list.children[selected].dataset.url);
    else return;
    event.preventDefault();
  });

  box.addEventListener("blur", close);
  form.addEventListener("submit", close);
  list.addEventListener("mousedown", (event) => event.preventDefault());  // Keeps the focus in the box.
  list.addEventListener("click", (event) => {
    const option = event.target.closest("li");
    if (option) location.assign(option.dataset.url);
  });

  const roles = { role: "combobox", "aria-autocomplete": "list", "aria-controls": list.id, "aria-expanded": false };
  for (const [key, value] of Object.entries({ ...roles, autocomplete: "off" })) box.setAttribute(key, value);
  form.append(list, status);
})();
