"""Derivatives of algebraic expressions, by CasADi.

`tape` holds the expressions. `separation` splits them into sums of small elements, `templates`
differentiates each shape of element once, `assembly` joins the pieces by the chain rule, and
`model` evaluates the result. Differentiating whole functions instead takes one sweep for each
colour of the Hessian, which is n sweeps as soon as one long sum is squared.
"""
