// Where files and folders are dropped or chosen.

import { analyse, json } from "./api.js";
import { h, row } from "./dom.js";

const MAX_ENTRIES = 5000;

/** `take` gets a promise of [name, File] pairs. A file from a folder has its path as its name. */
export function dropZone(take) {
  const chooser = (text, attributes, pairsOf) => {
    const onchange = ({ target }) => {
      take(pairsOf([...target.files]));
      target.value = ""; // so that an edited file can be chosen again
    };
    return h("label", { class: "button" }, text, h("input", { type: "file", onchange, ...attributes }));
  };
  const zone = h(
    "div",
    {
      class: "drop",
      ondragover: () => zone.classList.add("over"),
      ondragleave: () => zone.classList.remove("over"),
      ondrop: (event) => {
        event.preventDefault();
        zone.classList.remove("over");
        take(dropped(event.dataTransfer));
      },
    },
    "Drop I-V files or folders here",
    row(
      chooser("Choose files", { multiple: true }, async (files) => files.map((file) => [file.name, file])),
      chooser("Choose a folder", { webkitdirectory: true }, (files) => dataFiles(new Map(files.map((file) => [file.webkitRelativePath, file])))),
    ),
  );
  return zone;
}

async function dropped(transfer) {
  // The items can be read only until the first await.
  const items = [...transfer.items].filter(({ kind }) => kind === "file").map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  const loose = items.filter(([entry]) => !entry?.isDirectory).map(([, file]) => [file.name, file]);
  const folders = items.map(([entry]) => entry).filter((entry) => entry?.isDirectory);
  return folders.length ? [...loose, ...(await dataFiles(await filesIn(folders)))] : loose;
}

async function filesIn(folders) {
  const found = new Map();
  const entries = [...folders];
  for (const entry of entries) {
    const path = entry.fullPath.slice(1);
    const ask = (call) => new Promise(call).catch(() => Promise.reject(new Error(`${path} could not be read. Check that you may open it.`)));
    if (entry.isFile) {
      // A stand-in that cannot be read is reported with its name, and the others go on.
      found.set(path, await ask((done, fail) => entry.file(done, fail)).catch(() => ({ size: 0 })));
      continue;
    }
    const reader = entry.createReader();
    for (let batch; (batch = await ask((done, fail) => reader.readEntries(done, fail))).length; ) {
      entries.push(...batch.filter(({ name }) => !name.startsWith(".")));
      checkCount(entries.length);
    }
  }
  return found;
}

/** The host picks and orders a folder's files, as it does on the command line. */
async function dataFiles(found) {
  checkCount(found.size);
  const { names } = await analyse(["analyze", "folder"], {}, json([...found.keys()]));
  if (!names.length) throw new Error("The folder holds no data files. Pictures, documents and hidden files are skipped.");
  return names.map((name) => [name, found.get(name)]);
}

function checkCount(count) {
  if (count > MAX_ENTRIES) throw new Error(`The folder holds over ${MAX_ENTRIES} files. Choose one of the folders in it.`);
}
