<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">
    <location netOffset="300.00,300.00" convBoundary="0.00,0.00,1300.00,300.00" origBoundary="-300.00,-300.00,1000.00,0.00" projParameter="!"/>
    <edge id=":a_0" function="internal">
        <lane id=":a_0_0" index="0" speed="7.86" length="3.98" shape="301.70,295.20 302.87,295.17 303.67,295.02 304.41,294.66 305.36,293.98"/>
    </edge>
    <edge id=":a_1" function="internal">
        <lane id=":a_1_0" index="0" speed="13.89" length="4.07" shape="301.70,298.40 305.77,298.40"/>
    </edge>
    <edge id=":b_0" function="internal">
        <lane id=":b_0_0" index="0" speed="7.86" length="3.98" shape="1094.64,293.98 1095.59,294.66 1096.33,295.02 1097.13,295.17 1098.30,295.20"/>
    </edge>
    <edge id=":b_1" function="internal">
        <lane id=":b_1_0" index="0" speed="13.89" length="4.07" shape="1094.23,298.40 1098.30,298.40"/>
    </edge>
    <edge id=":d_0" function="internal">
        <lane id=":d_0_0" index="0" speed="3.94" length="2.08" shape="699.04,-1.28 699.52,-1.55 700.00,-1.64 700.48,-1.55 700.96,-1.28"/>
    </edge>
    <edge id=":u_0" function="internal">
        <lane id=":u_0_0" index="0" speed="13.89" length="0.10" shape="1000.00,298.40 1000.00,298.40"/>
    </edge>
    <edge id="by" from="a" to="d" priority="-1" length="1620.00">
        <lane id="by_0" index="0" speed="15.28" length="1620.00" shape="305.36,293.98 699.04,-1.28"/>
    </edge>
    <edge id="by2" from="d" to="b" priority="-1" length="100.00">
        <lane id="by2_0" index="0" speed="15.28" length="100.00" shape="700.96,-1.28 1094.64,293.98"/>
    </edge>
    <edge id="in" from="s" to="a" priority="-1">
        <lane id="in_0" index="0" speed="13.89" length="301.70" shape="0.00,295.20 301.70,295.20"/>
        <lane id="in_1" index="1" speed="13.89" length="301.70" shape="0.00,298.40 301.70,298.40"/>
    </edge>
    <edge id="main" from="a" to="u" priority="-1" length="1500.00">
        <lane id="main_0" index="0" speed="13.89" length="1500.00" shape="305.77,298.40 1000.00,298.40"/>
    </edge>
    <edge id="main2" from="u" to="b" priority="-1" length="100.00">
        <lane id="main2_0" index="0" speed="13.89" length="100.00" shape="1000.00,298.40 1094.23,298.40"/>
    </edge>
    <edge id="out" from="b" to="t" priority="-1">
        <lane id="out_0" index="0" speed="13.89" length="201.70" shape="1098.30,295.20 1300.00,295.20"/>
        <lane id="out_1" index="1" speed="13.89" length="201.70" shape="1098.30,298.40 1300.00,298.40"/>
    </edge>
    <junction id="a" type="priority" x="300.00" y="300.00" incLanes="in_0 in_1" intLanes=":a_0_0 :a_1_0" shape="305.77,300.00 305.77,296.80 305.16,296.63 305.16,296.41 305.35,296.12 305.73,295.73 306.32,295.26 304.40,292.70 303.51,293.31 303.16,293.47 302.78,293.56 302.32,293.59 301.70,293.60 301.70,300.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="b" type="priority" x="1100.00" y="300.00" incLanes="by2_0 main2_0" intLanes=":b_0_0 :b_1_0" shape="1098.30,300.00 1098.30,293.60 1097.22,293.56 1096.84,293.47 1096.49,293.31 1096.10,293.06 1095.60,292.70 1093.68,295.26 1094.65,296.12 1094.85,296.41 1094.84,296.63 1094.63,296.76 1094.23,296.80 1094.23,300.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="d" type="priority" x="700.00" y="0.00" incLanes="by_0" intLanes=":d_0_0" shape="700.00,0.00 701.92,-2.56 700.64,-3.20 700.00,-3.28 699.36,-3.20 698.72,-2.96 698.08,-2.56">
        <request index="0" response="0" foes="0" cont="0"/>
    </junction>
    <junction id="s" type="dead_end" x="0.00" y="300.00" incLanes="" intLanes="" shape="0.00,300.00 0.00,293.60"/>
    <junction id="t" type="dead_end" x="1300.00" y="300.00" incLanes="out_0 out_1" intLanes="" shape="1300.00,293.60 1300.00,300.00"/>
    <junction id="u" type="priority" x="1000.00" y="300.00" incLanes="main_0" intLanes=":u_0_0" shape="1000.00,300.00 1000.00,296.80 1000.00,300.00">
        <request index="0" response="0" foes="0" cont="0"/>
    </junction>
    <connection from="by" to="by2" fromLane="0" toLane="0" via=":d_0_0" dir="l" state="M"/>
    <connection from="by2" to="out" fromLane="0" toLane="0" via=":b_0_0" dir="s" state="M"/>
    <connection from="in" to="by" fromLane="0" toLane="0" via=":a_0_0" dir="R" state="M"/>
    <connection from="in" to="main" fromLane="1" toLane="0" via=":a_1_0" dir="s" state="M"/>
    <connection from="main" to="main2" fromLane="0" toLane="0" via=":u_0_0" dir="s" state="M"/>
    <connection from="main2" to="out" fromLane="0" toLane="1" via=":b_1_0" dir="s" state="M"/>
    <connection from=":a_0" to="by" fromLane="0" toLane="0" dir="R" state="M"/>
    <connection from=":a_1" to="main" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":b_0" to="out" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":b_1" to="out" fromLane="0" toLane="1" dir="s" state="M"/>
    <connection from=":d_0" to="by2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":u_0" to="main2" fromLane="0" toLane="0" dir="s" state="M"/>
</net>
