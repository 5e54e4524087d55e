// A browser's number field drops a comma, so that 2,5 becomes 25. Here it becomes a decimal point.

export const MAYBE_THOUSANDS = /^[+-]?[1-9]\d{0,2},\d{3}$/;

const withComma = new WeakSet(); // the fields whose point was typed as a comma

addEventListener("beforeinput", (event) => {
  const { target, data } = event;
  if (target.type !== "number" || !data) return;
  if (data.includes(",")) {
    event.preventDefault();
    // A number field has no selection to write into, so only this command can put text at the caret.
    document.execCommand("insertText", false, data.replaceAll(",", "."));
    withComma.add(target);
    refuseThousands(target);
  } else if (data.includes(".")) withComma.delete(target);
});

addEventListener("input", ({ target }) => target.type === "number" && refuseThousands(target));

function refuseThousands(input) {
  const typed = input.value.replace(".", ",");
  const doubtful = withComma.has(input) && MAYBE_THOUSANDS.test(typed);
  input.setCustomValidity(doubtful ? `“${typed}” can be read in two ways. Type it again as ${input.value} or ${typed.replace(",", "")}.` : "");
}
