% Chemotaxis with logistic growth, by finite differences at the vertices and Heun's method.
% octave-cli octave_code.m PROBLEM RESULT
1;

function d = divergence(flux, h)
  % Down the columns. A vertex on a wall has half a cell.
  d = [2 * flux(1, :); diff(flux); -2 * flux(end, :)] / h;
end

function [du, dv] = transport(u, v, h, m)
  middle = (u(1:end-1, :) + u(2:end, :)) / 2;
  du = divergence((m.diffusivity * diff(u) + m.sensitivity * middle .* diff(v)) / h, h);
  dv = divergence(m.signal_diffusivity * diff(v) / h, h);
end

function [du, dv] = rates(u, v, h, m)
  [ux, vx] = transport(u, v, h(1), m);
  [uy, vy] = transport(u', v', h(2), m);
  du = ux + uy' + m.r * u .* (1 - u);
  dv = vx + vy' - m.decay_rate * v + m.production_rate * u .^ m.p;
end

function w = data(rows, x, y)
  w = 0;
  for r = rows'
    w = w + r(1) * cos(r(2) * x + r(3)) .* cos(r(4) * y + r(5));
  end
  w = max(w, 0);
end

files = argv();
m = jsondecode(fileread(files{1}));
h = m.box ./ m.cells;
k = m.step;
[x, y] = ndgrid((0:m.cells(1)) * h(1), (0:m.cells(2)) * h(2));
share = @(n) [0.5; ones(n - 1, 1); 0.5];
weight = share(m.cells(1)) * share(m.cells(2))' * prod(h);
table = @(t, u, v) [t + 0 * x(:), x(:), y(:), u(:), v(:), weight(:)]';

u = data(m.u0, x, y);
v = data(m.v0, x, y);
start = table(0, u, v);
for n = 1:m.steps
  [du, dv] = rates(u, v, h, m);
  [du2, dv2] = rates(u + k * du, v + k * dv, h, m);
  u = u + k * (du + du2) / 2;
  v = v + k * (dv + dv2) / 2;
end

result = fopen(files{2}, 'w');
fprintf(result, 't,x,y,u,v,weight\n');
fprintf(result, '%.17g,%.17g,%.17g,%.17g,%.17g,%.17g\n', [start, table(m.steps * k, u, v)]);
fclose(result);
