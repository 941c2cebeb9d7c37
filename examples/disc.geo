SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Physical Surface("domain") = {1};
Mesh.MeshSizeMax = 0.08;
