"use strict";
const byId = (id) => document.getElementById(id);
const positions = JSON.parse(byId("positions").textContent);
const trail = [];

function element(tag, text) {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

function choice([node, chance, position]) {
  const button = element("button", node);
  button.append(element("small", chance));
  button.addEventListener("click", () => {
    trail.push({ node, position });
    show();
    (byId("choices").firstChild || byId("back")).focus({ preventScroll: true });
  });
  return button;
}

function show() {
  const beyond = { action: "", reason: "this history is too rare for the page. Ask betimes decide.", next: [] };
  const now = positions[trail.length ? trail[trail.length - 1].position : 0] || beyond;
  const headings = { commit: `Commit at step ${trail.length}:`, wait: "Wait:", arrived: "Arrived:" };
  byId("history").replaceChildren(...trail.map(({ node }) => element("li", node)));
  byId("verdict").hidden = !trail.length;
  byId("verdict").className = now.action;
  byId("action").textContent = headings[now.action] || "Not shown:";
  byId("reason").textContent = now.reason;
  const ending = now.action === "wait" ? "No case is seen to go on from here." : "";
  const question = trail.length ? "What comes next?" : byId("prompt").dataset.first;
  byId("prompt").textContent = now.next.length ? question : ending;
  byId("choices").replaceChildren(...now.next.map(choice));
  byId("back").disabled = byId("restart").disabled = !trail.length;
}

byId("back").addEventListener("click", () => { trail.pop(); show(); });
byId("restart").addEventListener("click", () => { trail.length = 0; show(); });
show();
