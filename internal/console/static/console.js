// Conveniences only: every page works without this file.
"use strict";

// Browsers offer the clipboard only over HTTPS and on loopback.
for (const button of navigator.clipboard ? document.querySelectorAll("[data-copy]") : []) {
  button.hidden = false;
  button.addEventListener("click", async () => {
    const copied = await navigator.clipboard.writeText(button.dataset.copy).then(() => true, () => false);
    const announce = document.getElementById("announce");
    announce.textContent = copied ? "Copied" : "The browser refused to copy";
    button.classList.toggle("copied", copied);
    setTimeout(() => {
      button.classList.remove("copied");
      announce.textContent = "";
    }, 2000);
  });
}

document.addEventListener("keydown", (event) => {
  const find = document.getElementById("find");
  if (find && event.key === "/" && !event.ctrlKey && !event.metaKey && !event.target.matches("input, select")) {
    event.preventDefault();
    find.focus();
  }
});
