% Writes the files in octave/. Run it from this folder with octave, which needs the control package.
pkg load control
save_header_format_string("# Created by Octave");
[~] = mkdir("octave"); cd octave
A = [1 0.5 0; 0 1 0.25; 0 0 0.5]; B = [0; 0.125; 1]; C = [1 0 0]; D = 0; Ts = 0.5;
for name = "ABC"
  csvwrite(["csvwrite-" name ".csv"], eval(name));
  dlmwrite(["dlmwrite-" name ".csv"], eval(name), "\t");
  save("-ascii", ["ascii-" name ".csv"], name);
  save(["text-" name ".csv"], name);
end
plant = struct("note", "a cart", "tags", {{1, "x"}}, "A", A, "B", B, "C", C, "D", D, "E", [], "Ts", Ts);
fleet = struct("plant", plant, "several", struct("A", {1, 2}));
identity = eye(2); counting = 1:3; sparsely = sparse(A); swapped = eye(3)(:, [2 3 1]);
truth = [true false]; small = int8([1 2; 3 4]); halved = single(0.5);
num = [2]; den = [40 1];
for how = {"text", "v6", "v7"}
  as = ["-" how{1}];
  save(as, ["variables-" how{1} ".mat"], "A", "B", "C", "D", "Ts");
  save(as, ["struct-" how{1} ".mat"], "plant");
  save(as, ["kinds-" how{1} ".mat"], "fleet", "identity", "counting", "sparsely", "swapped", "truth", "small", "halved");
end
sys = ss(A, B, C, D, Ts);
save("object.mat", "sys");
save("-binary", "binary.mat", "A");
save("-zip", "zipped.mat", "A");
Ts = 0;
save("-v7", "fraction.mat", "num", "den", "Ts");
