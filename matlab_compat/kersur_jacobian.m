function J = kersur_jacobian(model, X)
%KERSUR_JACOBIAN  Differentiate a model that kersur.save wrote.
%   J = KERSUR_JACOBIAN(MODEL, X) takes m points as the rows of X and gives the m-by-q-by-d array
%   J(i, c, j) = dS(i, c) / dX(i, j). For one point, reshape(J, q, d) is the usual matrix.
%
%   See also KERSUR_EVALUATE.

[~, J] = kersur_evaluate(model, X);
end
