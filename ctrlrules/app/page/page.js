// What the browser does by itself: show the server's texts, send a log, and save a file.
const tuner = (() => {
  const byId = (id) => document.getElementById(id);
  const models = new Map();
  const model = (name) =>
    models.get(name) ?? models.set(name, Bokeh.documents[0].get_model_by_name(name) ?? false).get(name);
  const shownHtml = {};
  let busySince = performance.now();

  function showProblems(problems) {
    for (const box of document.querySelectorAll(".message")) box.textContent = "";
    for (const field of document.querySelectorAll(".invalid")) field.classList.remove("invalid");
    for (const { field, text, asks } of problems) {
      const named = (name) => document.querySelector(`[data-field="${name}"]`);
      const box = named(field).closest("[data-messages]").querySelector(".message");
      box.textContent = text;
      for (const each of [field, ...asks].map(named).filter(Boolean)) {
        each.classList.add("invalid");
        each.closest("details")?.setAttribute("open", "");
      }
    }
  }

  function setFlag(name, value) {
    // Each write makes the browser style the whole page again.
    if (document.body.dataset[name] !== value) document.body.dataset[name] = value;
  }

  function showDoing(doing) {
    if (!document.body.dataset.doing) busySince = performance.now();
    setFlag("doing", doing);
    if (doing) byId("doing").textContent = doing;
  }

  function showTables(tables, numbers) {
    const values = new Float64Array(numbers.buffer, numbers.byteOffset, numbers.length);
    const unpacked = (cell) => (Array.isArray(cell) ? values.subarray(...cell) : (cell ?? NaN));
    for (const [name, table] of Object.entries(tables)) {
      const columns = Object.entries(table).map(([column, cells]) => [column, cells.map(unpacked)]);
      model(name).data = Object.fromEntries(columns);
    }
    // A zoom lasts as long as the frame that it was made in.
    for (const [name, [start, end]] of Object.entries(tables.guides ?? {})) {
      const range = /_[xy]$/.test(name) && model(name);
      if (range && (range.reset_start !== start || range.reset_end !== end)) {
        range.setv({ start, end, reset_start: start, reset_end: end });
      }
    }
  }

  function show({ html, flags, problems, tables }, numbers) {
    for (const [id, markup] of Object.entries(html)) {
      if (shownHtml[id] !== markup) byId(id).innerHTML = shownHtml[id] = markup;
    }
    if (flags.subject !== document.body.dataset.subject) model("nyquist").reset.emit();
    showTables(tables, numbers);
    showDoing(flags.doing ?? "");
    for (const [name, value] of Object.entries(flags)) setFlag(name, String(value || ""));
    showProblems(problems);
  }

  function download({ name, text }) {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
    link.download = name;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  }

  // What the user does last counts, so a log that is still on its way is given up.
  let sending = new AbortController();
  document.querySelector('[data-field="plant"]').addEventListener("input", () => sending.abort());

  async function sendLog(data, name) {
    sending.abort();
    const { signal } = (sending = new AbortController());
    let refusal = upload.tooLarge;
    if (data.size <= upload.limit) {
      showDoing("Sending the log");
      try {
        const address = `/upload/${upload.key}?name=${encodeURIComponent(name)}`;
        const reply = await fetch(address, { method: "PUT", body: data, signal });
        if (reply.ok) return;
        refusal = await reply.text();
      } catch {
        if (signal.aborted) return;
        refusal = "it could not be sent; check that it is a file, and that the tuner still runs";
      }
      showDoing("");
    }
    showProblems([{ field: "log", text: `${name}: ${refusal}`, asks: [] }]);
  }

  const sendText = (text) => sendLog(new Blob([text]), "pasted.csv");
  const isATable = (text) => text.trim().split(/[\r\n]+/).length > 2;

  byId("file").addEventListener("change", ({ target }) => {
    if (target.files.length) sendLog(target.files[0], target.files[0].name);
    target.value = ""; // the same file may be chosen again
  });
  byId("paste").addEventListener("input", ({ target }) => {
    if (!isATable(target.value)) return;
    sendText(target.value);
    target.value = "";
  });
  document.addEventListener("paste", (event) => {
    // Cells copied from a spreadsheet come as a picture too, so the text goes first.
    const text = event.clipboardData.getData("text/plain");
    const [file] = event.clipboardData.files;
    if (!isATable(text) && !file) return;
    event.preventDefault();
    isATable(text) ? sendText(text) : sendLog(file, file.name);
  });
  const holdsFiles = (event) => event.dataTransfer.types.includes("Files");
  document.addEventListener("dragover", (event) => {
    if (!holdsFiles(event)) return;
    event.preventDefault();
    byId("drop").classList.add("ready");
  });
  document.addEventListener("dragleave", () => byId("drop").classList.remove("ready"));
  document.addEventListener("drop", (event) => {
    if (!holdsFiles(event)) return;
    event.preventDefault();
    byId("drop").classList.remove("ready");
    const [file] = event.dataTransfer.files;
    sendLog(file, file.name);
  });
  byId("copy").addEventListener("click", () => navigator.clipboard.writeText(byId("script").textContent));
  byId("save").addEventListener("click", () =>
    download({ name: document.body.dataset.file, text: byId("settings").textContent }),
  );
  setInterval(() => {
    const seconds = Math.floor((performance.now() - busySince) / 1000);
    const text = document.body.dataset.doing && seconds ? `${seconds} s` : "";
    if (byId("elapsed").textContent !== text) byId("elapsed").textContent = text;
  }, 250);
  showDoing("Starting");
  try {
    // Before each stroke, Bokeh looks for a CSS variable that restyles it. This page has none, and
    // the search takes nearly half of a redraw.
    Bokeh.require("core/visuals/visual").VisualProperties.prototype._get_css_value = () => "";
  } catch {
    // Another version of Bokeh is only slower.
  }

  return { show, download, lost: () => (document.body.dataset.lost = "true") };
})();
