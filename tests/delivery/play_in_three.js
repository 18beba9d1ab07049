// node play_in_three.js THREE_FOLDER FILE SECONDS...: prints each node's place in the world at those times.
const fs = require("fs");
const vm = require("vm");
const [folder, file, ...times] = process.argv.slice(2);

global.window = global.self = global;
global.THREE = require(`${folder}/build/three.js`);
vm.runInThisContext(fs.readFileSync(`${folder}/examples/js/loaders/GLTFLoader.js`, "utf8"));

function play({ scene, animations }) {
  const mixer = new THREE.AnimationMixer(scene);
  const action = mixer.clipAction(animations[0]).setLoop(THREE.LoopOnce);
  action.clampWhenFinished = true;
  const poses = times.map((seconds) => {
    action.reset().play();
    mixer.update(Number(seconds));
    scene.updateMatrixWorld(true);
    const pose = {};
    scene.traverse((node) => (pose[node.name] = node.getWorldPosition(new THREE.Vector3()).toArray()));
    return pose;
  });
  console.log(JSON.stringify({ seconds: animations[0].duration, poses }));
}

new THREE.GLTFLoader().parse(new Uint8Array(fs.readFileSync(file)).buffer, "", play, (error) => {
  throw error;
});
