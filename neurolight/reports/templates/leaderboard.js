const collator = new Intl.Collator(undefined, { numeric: true });

function sortBy(heading) {
  const table = heading.closest("table");
  const opposite = { ascending: "descending", descending: "ascending" };
  const order = opposite[heading.getAttribute("aria-sort")] ?? heading.dataset.first;
  table.querySelector("[aria-sort]").removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", order);

  const sign = order === "ascending" ? 1 : -1;
  const compare = heading.matches(".text") ? collator.compare : (a, b) => a - b;
  const rows = [...table.tBodies].map((body) => ({
    body,
    value: body.rows[0].cells[heading.cellIndex].dataset.value,
  }));
  const known = rows.filter((row) => row.value !== undefined);
  known.sort((a, b) => sign * compare(a.value, b.value));
  table.tHead.after(...known.map((row) => row.body));
}

function unfold(row) {
  const foldOut = row.nextElementSibling;
  foldOut.hidden = !foldOut.hidden;
  row.querySelector("button").setAttribute("aria-expanded", !foldOut.hidden);
}

document.addEventListener("click", (event) => {
  const target = event.target.closest("th[data-first], tr.row, figure");
  if (target?.matches("th")) sortBy(target);
  else if (target?.matches("tr")) unfold(target);
  else target?.classList.toggle("large");
});
