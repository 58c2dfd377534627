function X = kersur_points(model, X)
%KERSUR_POINTS  Check the model and the points, and return those as rows of doubles.
if ~isstruct(model) || ~isfield(model, 'format') || ~strcmp(model.format, 'kersur')
  error('kersur:model', 'MODEL must be the struct "model" from a file that kersur.save wrote.');
end
if model.version > 4
  error('kersur:version', 'Format version %g needs a newer kersur_evaluate.', model.version);
end
if strcmp(model.type, 'dynamic')
  error('kersur:model', 'MODEL is dynamic. Run it with kersur_simulate.');
elseif strcmp(model.type, 'surrogate')
  d = size(model.input_box, 2);
else
  d = size(model.centers, 2);
end
if isvector(X) && (d == 1 || numel(X) == d)
  X = reshape(X, [], d);
end
if ~isnumeric(X) || ~isreal(X) || ~ismatrix(X) || size(X, 2) ~= d
  error('kersur:shape', 'X must be real and m-by-%d, with a point in each row.', d);
end
X = double(X);
end
