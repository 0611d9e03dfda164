// Sends the form without leaving the page, so that progress shows and a refusal does not clear the chosen files.

const form = document.getElementById("upload");

function showFaults(faults) {
  const notes = faults.map((text) =>
    Object.assign(document.createElement("p"), { className: "note error", textContent: text }),
  );
  document.getElementById("faults").replaceChildren(...notes);
}

function send(event) {
  event.preventDefault();
  const body = new FormData(form);
  const files = [...form.querySelectorAll("input[type=file]")].flatMap((input) => [...input.files]);
  body.delete("files");
  for (const file of files) body.append("files", file);
  body.set("paths", JSON.stringify(files.map((file) => file.webkitRelativePath || file.name)));

  const [button, sent] = [form.querySelector("button"), document.getElementById("sent")];
  const request = new XMLHttpRequest();
  request.open("POST", form.action);
  request.setRequestHeader("Accept", "application/json");
  request.responseType = "json";
  request.upload.onprogress = ({ loaded, total }) => {
    sent.value = loaded / total;
  };
  request.onloadend = () => {
    if (request.response?.address) return location.assign(request.response.address);
    [button.disabled, sent.hidden] = [false, true];
    if (request.response?.question) document.getElementById("question").hidden = false;
    showFaults(
      request.response?.faults ?? ["The upload did not arrive. Check that you are still logged in, and try again."],
    );
  };
  [button.disabled, sent.hidden] = [true, false];
  showFaults([]);
  request.send(body);
}

form?.addEventListener("submit", send);
